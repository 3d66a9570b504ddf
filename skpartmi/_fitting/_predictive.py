"""The posterior predictive density: each block's own, averaged over partitions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from .._base import few_threads, quietly
from .._data import Table, group_rows, row_keys, take_rows
from .._islands import IslandBlocks
from .._partitions import distinct_blocks, first_members
from ..likelihoods._base import Model
from ._choice import as_likelihood
from ._fitted import Fitted
from ._study import sample_of

Support = tuple[np.ndarray, np.ndarray]

#: Rows are taken so many at a time that they have at most this many terms in all.
_MOST_TERMS = 10_000_000
#: Partitions less probable than this are left out of the average.
_NEGLIGIBLE = 1e-30
#: A stratum that `fit` did not see is predicted half from half, which needs this many rows.
_LEAST_NEW_ROWS = 4


def log_predictive(
    fitted: Fitted, support: Callable[[int], Support], table: Table, lengths: list[int] | None
) -> np.ndarray:
    """By row, and 0 at weight 0. Columns that were constant or empty in `fit` are left out.

    `support` gives about so many weighted partitions to average over.
    """
    is_wanted = np.ones(table.n_rows, bool) if table.weights is None else table.weights > 0
    table = replace(table, weights=None)
    roles = fitted.roles
    given = fitted.covariate_columns
    result = np.zeros(table.n_rows)
    blocks = fitted.joint.blocks
    if isinstance(blocks, IslandBlocks):
        wanted = take_rows(table, np.flatnonzero(is_wanted))
        result[is_wanted] = _by_batches(blocks, fitted, *support(_support_size(fitted)), wanted)
        return result
    density = fitted.factors or Mixture(*support(_support_size(fitted)))
    with few_threads(table.n_rows, len(roles.modelled)):
        for model, rows in _models_by_rows(fitted, table, lengths, is_wanted):
            chunks = take_rows(table, rows).chunks()
            result[rows] = np.concatenate(
                [
                    density.log_density(model, c[:, roles.modelled], fitted.with_run(c[:, given]))
                    for c, _ in chunks
                ]
            )
    return result


def _by_batches(
    blocks: IslandBlocks, fitted: Fitted, labels: np.ndarray, weights: np.ndarray, table: Table
) -> np.ndarray:
    """Batches are independent. A block that spans several is predicted as its pieces."""
    covariates = fitted.with_run(table.dense(fitted.covariate_columns))
    modelled = fitted.roles.modelled
    result = np.zeros(table.n_rows)
    if blocks.shared:
        scores = blocks.shared.scores(table.dense(modelled[blocks.shared.columns]))
        covariates = np.hstack([covariates, scores])
    with few_threads(table.n_rows, max(map(len, blocks.columns))):
        for model, columns in zip(blocks.batches, blocks.columns, strict=True):
            mixture = Mixture(first_members(labels[:, columns]), weights)
            result += mixture.log_density(model, table.dense(modelled[columns]), covariates)
    return result


def _support_size(fitted: Fitted) -> int:
    return int(np.clip(2e6 / len(fitted.roles.modelled) ** 2, 50, 5000))


class Mixture:
    """Weighted partitions, as their distinct blocks."""

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        matters = weights > _NEGLIGIBLE
        self.masks, self.holders = distinct_blocks(labels[matters])
        self.log_weights = np.log(weights[matters])[:, None]

    def log_density(self, model: Model, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        blocks = [np.flatnonzero(mask & model.informative) for mask in self.masks]
        scored = [index for index, block in enumerate(blocks) if len(block)]
        length = max(_MOST_TERMS // max(self.holders.shape), 1)
        results = []
        for start in range(0, len(values), length):
            part = slice(start, start + length)
            rows, shared = model.prepare(values[part], covariates[part])
            by_block = np.zeros((len(blocks), len(shared)))
            if scored:
                by_block[scored] = model.blocks.log_predictives(rows, [blocks[k] for k in scored])
            results.append(shared + logsumexp(self.holders @ by_block + self.log_weights, axis=0))
        return np.concatenate(results)


def _models_by_rows(
    fitted: Fitted, table: Table, lengths: list[int] | None, is_wanted: np.ndarray
) -> Iterator[tuple[Model, np.ndarray]]:
    """The model that predicts each set of rows. Runs in a list are always new."""
    if fitted.likelihood is None:  # One table was fitted, and any runs are more of its rows.
        yield fitted.parts[0], np.flatnonzero(is_wanted)
        return
    known = {} if lengths else dict(zip(map(tuple, fitted.keys), fitted.parts, strict=True))
    for key, rows in group_rows(row_keys(table, fitted.key_columns, lengths)):
        if not len(rows := rows[is_wanted[rows]]):
            continue
        if len(key) and tuple(key) in known:
            yield known[tuple(key)], rows
        elif len(rows) >= _LEAST_NEW_ROWS:
            yield from _cross_fit(fitted, table, rows)
        elif fitted.crossed:
            yield max(fitted.parts, key=lambda part: part.n_samples), rows
        else:
            raise ValueError(
                f"A stratum that fit did not see has {len(rows)} rows. It shares only the groups "
                f"with the others, so score needs at least {_LEAST_NEW_ROWS} to learn the rest."
            )


def _cross_fit(
    fitted: Fitted, table: Table, rows: np.ndarray
) -> Iterator[tuple[Model, np.ndarray]]:
    """Each half of a new stratum is predicted from the other. Halves keep rows in time order."""
    halves = np.array_split(rows, 2)
    share = fitted.effective_n_samples / fitted.n_samples
    for seen, unseen in (halves, halves[::-1]):
        effective = None if share == 1 else max(share * len(seen), 2.0)
        sample = sample_of(
            take_rows(table, seen), fitted.roles, fitted.crossed, effective_n_samples=effective
        )
        with quietly():
            model = as_likelihood(fitted.likelihood)._fit(sample)
        yield replace(model, informative=model.informative & fitted.joint.informative), unseen
