"""Why the groups that were found may be wrong, where the model cannot see it for itself."""

from dataclasses import replace

import numpy as np

from .._base import quietly
from .._data import Table
from .._grouping import Source, of_leftovers, of_overlaps
from .._partitions import members
from .._prepared import FEW_SMALL_STRATA, Prepared
from .._statistics import FALSE_LINK, LEAST_EVIDENCE
from ..likelihoods import Copula, Gaussian, Mixed, Multinomial, Student
from ..likelihoods._base import Likelihood
from ..likelihoods.multinomial._likelihood import TableBlocks
from ._links import build_graph
from ._task import Fits, Task

#: Strata with this many rows keep independent columns apart under the multinomial likelihood.
_AMPLE_ROWS = 100
#: That likelihood's groups are checked against the link graph of so many rows and columns at most.
_FEW_ROWS, _MOST_COLUMNS = 2000, 50


def caveats(prepared: Prepared, task: Task, labels: np.ndarray) -> list[str]:
    likelihood = task.likelihood
    found = [of_overlaps(prepared, labels)]
    if len(set(labels)) < len(labels):
        found += [
            _of_small_strata(prepared, likelihood, labels),
            of_leftovers(
                prepared,
                labels,
                is_linear=isinstance(likelihood, Gaussian | Student),
                allows_for_spread=isinstance(likelihood, Mixed | Copula),
            ),
        ]
    if isinstance(likelihood, Multinomial) and len(set(labels)) > 1:
        found.append(_of_missed_links(task, labels))
    return [*filter(None, found)]


def _of_small_strata(prepared: Prepared, likelihood: Likelihood, labels: np.ndarray) -> str | None:
    is_small = prepared.n_small_strata > FEW_SMALL_STRATA and not (
        prepared.matrices and prepared.reading.adapts
    )
    if not is_small and not _joins_shuffled_columns(prepared, likelihood, labels):
        return None
    where = (
        f" of {prepared.columns.describe(prepared.key_columns)}"
        if len(prepared.key_columns)
        else ""
    )
    remedy = "leave likelihood and criterion at their defaults" if prepared.samples else "drop them"
    return (
        f"The strata{where} have too few rows to be fitted apart, as few as "
        f"{min(stratum.n_samples for stratum in prepared.strata):g}, so independent columns may be "
        f"joined. Merge the small strata, or {remedy}."
    )


def _joins_shuffled_columns(prepared: Prepared, likelihood: Likelihood, labels: np.ndarray) -> bool:
    """How many rows a table needs depends on its cells, so the blocks are tried on noise."""
    sparse = [sample for sample in prepared.samples if sample.n_samples < _AMPLE_ROWS]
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
        links = build_graph(replace(task, fits=Fits(Mixed(), [sample])), True).links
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
