"""Choose a likelihood, fit it to each sample, and find the plain links.

``likelihood="auto"`` looks at the data first. It stays Gaussian where that model is adequate.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._base import quietly, warn
from .._data import Schema, Table, innovations
from .._statistics import NormalScores, PairTables, parity_sets, without_empty_rows
from ..likelihoods import Factor, Gaussian, Mixed, Multinomial
from ..likelihoods._base import Likelihood, LinearView, Model
from ..likelihoods._sample import MatrixSample, Sample
from ._choice import Params, explicit_likelihood, given_flat, shorthand
from ._links import Links

#: Pairs are tabulated while the columns squared, times the strata, stay below this.
_MOST_PAIRS = 1_000_000
_MOST_BINS = 8
#: Among so few units the engines try every set, so parity needs no search of its own.
_FEW_UNITS = 12
#: Innovations are taken of series of at least so many rows, and from at most so many.
_LEAST_SERIES, _MOST_SERIES = 30, 10_000


@dataclass(frozen=True)
class Choice:
    likelihood: Likelihood
    is_free: bool = False  # Whether the data chose it, and may yet change it.
    reason: str | None = None
    parts: list[Model] = field(default_factory=list)  # One for each sample, once fitted.
    links: Links | None = None

    @property
    def fuses(self) -> bool:
        return self.likelihood._fuses or (self.is_free and isinstance(self.likelihood, Gaussian))


def first_choice(params: Params, samples: list[Sample]) -> Choice:
    """From the parameters and from each column alone."""
    if likelihood := explicit_likelihood(params):
        return Choice(likelihood)
    columns, is_categorical = samples[0].columns, samples[0].table.schema.is_categorical
    if set(given_flat(params)) - {"n_bins"}:
        kind = Multinomial if is_categorical.any() else Gaussian
        return Choice(shorthand(kind, params))
    if is_categorical.any():
        fault: str | None = f"categories in {columns.describe(np.flatnonzero(is_categorical))}"
    else:
        faults = (sample.shape.fault(columns, n_samples=len(samples)) for sample in samples)
        fault = next(filter(None, faults), None) or next(filter(None, map(_curve, samples)), None)
    if fault:
        return Choice(shorthand(Mixed, params), True, f"X has {fault}")
    is_matrix = isinstance(samples[0], MatrixSample)
    reason = "X is a matrix of covariances" if is_matrix else "the numbers look normal"
    return Choice(Gaussian(), True, reason)


def _curve(sample: Sample) -> str | None:
    """What a straight line leaves of a covariate's effect would join these columns."""
    if len(curved := sample.curved_columns()) < 2:
        return None
    return f"a covariate with a curved effect on {sample.columns.describe(curved)}"


def fit_samples(choice: Choice, samples: list[Sample]) -> Choice:
    parts = []
    for index, sample in enumerate(samples):
        with quietly(index > 0):
            parts.append(choice.likelihood._fit(sample))
    return replace(choice, parts=parts)


def warn_of_misfit(choice: Choice, samples: list[Sample]) -> None:
    misfits = [] if choice.is_free else map(choice.likelihood._misfit, samples)
    if misfit := next(filter(None, misfits), None):
        warn(misfit)


def final_choice(choice: Choice, samples: list[Sample], params: Params) -> Choice:
    """Fit it, and change it if pairs of columns show that another is needed."""
    choice = fit_samples(choice, samples)
    if not choice.fuses:
        return choice
    columns = samples[0].columns
    links = _find_links(choice, samples)
    if choice.is_free and _asks_for_finer_groups(links.labels, samples[0], params):
        reason = "n_blocks asks for more groups than are independent"
        return fit_samples(Choice(Factor(), True, reason), samples)
    if links.curved and isinstance(choice.likelihood, Gaussian):
        reason = f"{columns.describe(sorted(links.curved[0]))} depend beyond correlation"
        choice = fit_samples(Choice(shorthand(Mixed, params), True, reason), samples)
    return replace(choice, links=links)


def _find_links(choice: Choice, samples: list[Sample]) -> Links:
    labels = np.arange(samples[0].columns.count)
    if samples[0].effective_n_samples == "auto":
        series = [
            _innovations(sample) for sample in samples if sample.table.n_rows >= _LEAST_SERIES
        ]
        labels = Links(_views(series), labels).labels if series else labels
    links = Links(_views(choice.parts), labels)
    if links.labels.any() and tabulates_pairs(samples):
        n_bins = min(getattr(choice.likelihood, "n_bins", 4), _MOST_BINS)
        tables = [
            PairTables.count(without_empty_rows(sample.table), part.row_worth, n_bins)
            for sample, part in zip(samples, choice.parts, strict=True)
        ]
        links.join_by_tables(tables)
        if (
            len(samples) == 1
            and isinstance(choice.likelihood, Mixed)
            and links.labels.max() >= _FEW_UNITS
        ):
            table = without_empty_rows(samples[0].table)
            links.join(parity_sets(table, links.lone_columns, choice.parts[0].row_worth))
    return links


def _views(parts: list[Model]) -> list[LinearView]:
    return [view for part in parts if (view := part.blocks.linear_view())]


def _innovations(sample: Sample) -> Model:
    """A time series' innovations are worth far more independent rows than the series itself."""
    values, weights = sample.table.in_memory()
    scores = NormalScores.fit(sample.table).encode(values) if sample.needs_ranks else values
    scores[:, sample.unordered_columns()] = 0.0
    scores = sample.regress(scores, weights, "flexible")[1][:_MOST_SERIES]
    scores /= np.fmax(np.fmax.reduce(np.abs(scores)), 1e-300)
    table = Table(Schema(None, [None] * scores.shape[1]), innovations(scores))
    if np.count_nonzero(~np.isnan(table.values).all(axis=1)) < _LEAST_SERIES / 2:
        table = replace(table, values=np.zeros_like(table.values))  # Gaps left too little.
    return Mixed()._fit(Sample(table, effective_n_samples="auto", is_tabulated=False))


def tabulates_pairs(samples: list[Sample]) -> bool:
    """Residuals of discrete or unevenly spread columns still hold their covariates, so not then."""
    if isinstance(samples[0], MatrixSample) or samples[0].covariates:
        return False
    return len(samples) * samples[0].columns.count ** 2 <= _MOST_PAIRS


def _asks_for_finer_groups(links: np.ndarray, sample: Sample, params: Params) -> bool:
    return (params["n_blocks"] or 0) > links.max() + 1 and not sample.unordered_columns()
