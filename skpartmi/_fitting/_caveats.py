"""Why the groups that were found may be wrong, where the model cannot see it for itself."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._base import quietly
from .._data import Table
from .._partitions import members
from .._statistics import FALSE_LINK, LEAST_EVIDENCE, thin_rows
from .._structure import MOST_FITTED_WHOLE, Source, build_graph
from ..likelihoods import Copula, Factor, Gaussian, Mixed, Multinomial, Student
from ..likelihoods._base import Likelihood
from ..likelihoods._engine import Task
from ..likelihoods._sample import Sample
from ..likelihoods.multinomial._likelihood import TableBlocks
from ._conditioning import Residuals
from ._study import FEW_SMALL_STRATA, Study

#: Fewer common rows than this miss even a correlation of 0.5 more often than not.
_LEAST_OVERLAP = 20
#: They count as few only if gaps cause it: if they are below this share of either group's rows.
_OVERLAP_SHARE = 0.5
#: Overlaps are counted in at most so many rows, and for so many of the groups with most gaps.
_MOST_ROWS, _MOST_GROUPS = 100_000, 1000
#: Strata with this many rows keep independent columns apart under the multinomial likelihood.
_AMPLE_ROWS = 100
#: That likelihood's groups are checked against the link graph of so many rows and columns at most.
_FEW_ROWS, _MOST_COLUMNS = 2000, 50


def caveats(study: Study, task: Task, labels: np.ndarray) -> list[str]:
    likelihood = task.likelihood
    found = [_of_overlaps(study, labels)]
    if len(set(labels)) < len(labels):
        found += [
            _of_small_strata(study, likelihood, labels),
            _of_leftovers(study, likelihood, labels),
        ]
    if isinstance(likelihood, Multinomial) and len(set(labels)) > 1:
        found.append(_of_missed_links(task, labels))
    return [*filter(None, found)]


def _of_small_strata(study: Study, likelihood: Likelihood, labels: np.ndarray) -> str | None:
    is_small = study.n_small_strata > FEW_SMALL_STRATA
    if not is_small and not _joins_shuffled_columns(study, likelihood, labels):
        return None
    where = f" of {study.columns.describe(study.key_columns)}" if len(study.key_columns) else ""
    remedy = "leave likelihood and criterion at their defaults" if study.samples else "drop them"
    return (
        f"The strata{where} have too few rows to be fitted apart, as few as "
        f"{min(stratum.n_samples for stratum in study.strata):g}, so independent columns may be "
        f"joined. Merge the small strata, or {remedy}."
    )


def _joins_shuffled_columns(study: Study, likelihood: Likelihood, labels: np.ndarray) -> bool:
    """How many rows a table needs depends on its cells, so the blocks are tried on noise."""
    sparse = [sample for sample in study.samples if sample.n_samples < _AMPLE_ROWS]
    if not isinstance(likelihood, Multinomial) or len(sparse) <= FEW_SMALL_STRATA:
        return False
    rng = np.random.default_rng(0)
    blocks = [
        block for block in members(np.unique(labels, return_inverse=True)[1]) if len(block) > 1
    ]
    evidence = np.zeros(len(blocks))
    for sample in sparse:
        values, weights = sample.table.in_memory()
        values = rng.permuted(np.repeat(values, np.ceil(weights).astype(int), axis=0), axis=0)
        with quietly():
            tables = likelihood._fit(
                replace(sample, table=Table(sample.table.schema, values))
            ).blocks
        assert isinstance(tables, TableBlocks)
        for k, block in enumerate(blocks):
            evidence[k] += tables.log_evidence(block) - sum(
                map(tables.log_evidence, block[:, None])
            )
    return bool(evidence.max() > -np.log(FALSE_LINK))


def _of_missed_links(task: Task, labels: np.ndarray) -> str | None:
    """A table pays for every cell, so it can miss a parity or a level's effect in a large block."""
    is_limited = any(task.params[name] for name in ("n_blocks", "max_block_size"))
    if is_limited or task.params["cannot_link"] is not None or len(labels) > _MOST_COLUMNS:
        return None
    if len(task.samples) > 1 or task.likelihood.get_params() != Multinomial().get_params():
        return None
    sample = task.samples[0].thinned(_FEW_ROWS)
    with quietly():
        links = build_graph(replace(task, likelihood=Mixed(), samples=[sample]), True).links
    is_cut = links.is_plain & links.crosses(labels) & (links.evidence > LEAST_EVIDENCE)
    is_alone = np.bincount(labels)[labels] == 1
    is_cut &= (links.source == Source.PARITY) | is_alone[links.first] | is_alone[links.second]
    if not len(links := links.where(is_cut)):
        return None
    where = sample.columns.describe(np.union1d(links.first, links.second))
    return (
        f"The multinomial likelihood parts {where}, among which there is clear dependence: their "
        "table has too many cells for its rows. Use likelihood='mixed'."
    )


def _of_leftovers(study: Study, likelihood: Likelihood, labels: np.ndarray) -> str | None:
    is_linear = isinstance(likelihood, Gaussian | Student)
    allows_for_spread = isinstance(likelihood, Mixed | Copula) and len(labels) <= MOST_FITTED_WHOLE
    allows_for_spread |= isinstance(likelihood, Factor)  # Its resampled rows show any spread.
    causes = np.append(study.roles.given, study.roles.strata if study.is_pooled else []).astype(int)
    source = study.columns.describe(causes) if len(causes) else "the runs"
    for sample in study.samples if study.has_covariates else ():
        residuals = Residuals(sample, "linear" if is_linear else sample.curves, not is_linear)
        curved, uneven = residuals.doubtful(labels, allows_for_spread)
        if len(curved):
            remedy = "Cut a measurement into categories, and give codes a categorical dtype"
            return (
                f"Given {source}, an effect that is not linear is left in "
                f"{study.modelled.describe(curved)}, and may be all that joins them. {remedy}"
                + ("; or use likelihood='mixed'." if is_linear else ".")
            )
        if len(uneven):
            return (
                f"Given {source}, the spread still changes in {study.modelled.describe(uneven)}, "
                "which may be all that joins them. Name a category in strata, not in given"
                + ("." if isinstance(likelihood, Mixed) else "; or use likelihood='mixed'.")
            )
    return None


def _of_overlaps(study: Study, labels: np.ndarray) -> str | None:
    """Groups that are observed in different rows look independent, whatever the truth."""
    if not study.samples or any(map(_starts_complete, study.samples)):
        return None
    groups = np.unique(labels, return_inverse=True)[1]
    tables = [_presence(sample, groups) for sample in study.samples]
    present = np.vstack([present for present, _ in tables])
    weights = np.concatenate([weights for _, weights in tables])
    counts = weights @ present
    gappy = np.flatnonzero((counts > 1) & ~present.all(axis=0))
    gappy = gappy[np.argsort(counts[gappy])[:_MOST_GROUPS]]
    overlaps = present[:, gappy].T @ (present[:, gappy] * weights[:, None])
    least = _OVERLAP_SHARE * np.minimum.outer(counts[gappy], counts[gappy])
    if not len(pairs := np.argwhere(np.triu(overlaps < least.clip(max=_LEAST_OVERLAP)))):
        return None
    pair = pairs[overlaps[tuple(pairs.T)].argmin()]
    first, second = (study.modelled.describe(np.flatnonzero(groups == k)) for k in gappy[pair])
    return (
        f"X has {overlaps[tuple(pair)]:g} rows in common between {first} and {second}: too little "
        "overlap to compare them, so they are kept apart with no evidence that they are independent"
        + (f", as are {len(pairs) - 1} more pairs of groups" if len(pairs) > 1 else "")
        + ". Add rows in which both are observed, or use must_link if you know that they belong "
        "together."
    )


def _starts_complete(sample: Sample) -> bool:
    """A quick way to see that most tables have enough overlap."""
    table = sample.table
    if table.is_sparse:
        return not np.isnan(table.values.data).any()
    first = table.values[:_LEAST_OVERLAP]
    is_counted = table.weights is None or (table.weights[:_LEAST_OVERLAP] > 0).all()
    return bool(is_counted and len(first) == _LEAST_OVERLAP and not np.isnan(first).any())


def _presence(sample: Sample, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row and group, whether any of its columns has a value; and the rows' weights."""
    table = thin_rows(sample.table, _MOST_ROWS)
    holders = csr_array((np.ones(len(groups), np.float32), (np.arange(len(groups)), groups)))
    is_level = table.schema.is_categorical  # Where a gap is a level.
    is_level[list(table.schema.ordered)] = False
    present = np.vstack(
        [(~np.isnan(chunk) | is_level) @ holders > 0 for chunk, _ in table.chunks()]
    )
    weights = np.ones(len(present)) if table.weights is None else table.weights[table.weights > 0]
    return present, weights * (sample.n_samples / weights.sum())
