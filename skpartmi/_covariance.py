"""The covariance of the columns: the posterior mean under an inverse-Wishart prior."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import pinvh
from scipy.special import chdtri, softmax

from ._base import few_threads, quietly
from ._data import Roles, Schema, Table
from ._factor import finest_groups
from ._grouping import MOST_COVARYING, Result, Scatter, Support
from ._independence import IndependenceResult
from ._prepared import Matrix, Prepared
from ._statistics import factor_correlations, group_loadings
from .likelihoods._gaussian import GaussianBlocks

#: The prior's centre is the factor model with each of these shares of the identity in it. They
#: span nearly collinear columns to unrelated ones.
_RIDGES = np.array([0.003, 0.03, 0.12, 0.3, 0.55, 1.0])
_N_STRENGTHS, _N_FOLDS = 24, 5


def keep_scatter(result: Result, prepared: Prepared) -> Result:
    """The result with the moments that the covariance needs, if the columns can have one."""
    if _refusal(prepared.table.schema, prepared.roles):
        return result
    is_small = result.sampler == "greedy" and not result.separates
    about_mean = []
    if prepared.reading.known_mean is not None and result.name == "gaussian":
        about_mean = [part.blocks for part in result.strata.parts]
    return replace(result, scatter=Scatter.of(prepared, about_mean, is_small))


def _refusal(schema: Schema, roles: Roles) -> str | None:
    modelled = roles.modelled
    if len(categories := modelled[schema.is_categorical[modelled]]):
        return (
            f"X has categories in {schema.columns.describe(categories)}. Fit its numbers alone, "
            "or name those columns in given"
        )
    if len(modelled) > MOST_COVARYING:
        return (
            f"X has {len(modelled):,} columns, and a fit keeps the moments of up to "
            f"{MOST_COVARYING:,}. Fit the columns that interest you on their own"
        )
    return None


def scatter_of(result: Result, schema: Schema) -> Scatter:
    if result.scatter is None:
        why = _refusal(schema, result.roles) or "an earlier release stored this fit. Fit again"
        raise AttributeError(f"There is no location_, covariance_ or precision_, as {why}.")
    return result.scatter


def in_spreads(
    result: Result, labels: np.ndarray, support: Support, together: Callable[[], np.ndarray]
) -> np.ndarray:
    """The covariance, in units of the columns' spreads. `labels` are of the modelled columns."""
    scatter = result.scatter
    assert scatter
    if "covariance" not in result.memo:
        varies = np.flatnonzero(scatter.spread)
        inner = np.ix_(varies, varies)
        found = np.eye(len(labels))
        with few_threads(len(varies), len(varies)):
            if prior := result.stated_prior():
                assert isinstance(result, IndependenceResult)
                found = _posterior_mean(scatter, prior, result, support, together)
            elif len(varies) > 1 and scatter.triangle is None:
                # The model's own, as if each factor had added a row that showed no correlation.
                model = _positive(result.dependence(result.roles.modelled[varies]))
                share = 1 / (1 + scatter.dof / len(set(labels)))
                found[inner] = (1 - share) * model + share * found[inner]
            elif len(varies) > 1:
                found[inner] = _shrunk(_positive(scatter.correlation[inner]), scatter)
        result.memo["covariance"] = (found + found.T) / 2
    return result.memo["covariance"]


def invert(standard: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The precision in the units of X. It is zero for a column that does not vary."""
    scale = 1 / np.where(spread > 0, spread, np.inf)
    return pinvh(standard * np.outer(spread > 0, spread > 0)) * scale * scale[:, None]


def _posterior_mean(
    scatter: Scatter,
    prior: GaussianBlocks,
    result: IndependenceResult,
    support: Support,
    together: Callable[[], np.ndarray],
) -> np.ndarray:
    """Within a block it is (Λ + S) / (n + δ − 2), whatever the block's size; between two, zero."""
    divisors = scatter.dof + prior.strengths - 2
    if divisors.min() <= 0:
        raise AttributeError(
            "With so few rows, this prior's posterior has no mean. Raise nu, or leave it as 'auto'."
        )
    if len(divisors) == 1:
        factors = together() / divisors[0]
    else:  # Λ is stated, and each block learns its strength.
        factors = np.zeros_like(prior.correlation)
        for block, chance in result.predictive(support).mixture.blocks(scatter.spread > 0):
            weights = np.exp(prior.strength_log_posterior(block))
            factors[np.ix_(block, block)] += chance * weights @ (1 / divisors)
    posterior = replace(prior, correlation=_positive(scatter.correlation), dof=scatter.dof)
    return factors * posterior.updated(np.arange(len(factors)), prior.strengths[0])


def _shrunk(correlation: np.ndarray, scatter: Scatter) -> np.ndarray:
    """Towards the factor model of the finest groups, averaged over those that each fold finds.

    The prior's strength and ridge are averaged by how well they predict the held-out folds. The
    marginal likelihood would trust a model that had seen the same rows, and does far worse where
    columns outnumber rows.
    """
    count = len(correlation)
    dof = max(scatter.dof * scatter.overlap, 2.0)
    centre = np.zeros_like(correlation)
    strengths = np.geomspace(0.01, 30 * dof, _N_STRENGTHS)
    deviances = np.zeros((len(_RIDGES), _N_STRENGTHS))
    for share, held_out in _folds(correlation, dof, scatter.kurtosis):
        seen = (correlation - share * held_out) / (1 - share)
        units = np.outer(*[np.sqrt(seen.diagonal().clip(min=1e-12))] * 2)
        labels = _finest_groups(seen / units, (1 - share) * dof)
        centre += share * _factor_model(correlation, labels)
        pulls = strengths / (strengths + (1 - share) * dof)
        deviances += share * dof * _deviances(seen / units, held_out / units, labels, pulls)
    # The columns' errors are far from independent, so the weights are tempered by their number.
    pulls = softmax(-deviances / (4 * count)) * strengths / (strengths + dof)
    to_identity = _RIDGES @ pulls.sum(axis=1)
    return (
        (1 - pulls.sum()) * correlation
        + (pulls.sum() - to_identity) * centre
        + to_identity * np.eye(count)
    )


def _folds(
    correlation: np.ndarray, dof: float, kurtosis: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Each fold's share and second moments. The rows are gone, so others with their sums are drawn.

    For normal rows, a random rotation would be exact. Real ones differ more in their pull, so
    these are Student: with 10 degrees of freedom if the columns look normal, and down to 2.
    """
    rng = np.random.default_rng(0)
    n_rows = min(round(dof), max(_N_FOLDS * len(correlation), 200))
    rank = min(n_rows, len(correlation))
    df = 2 + 8 / (1 + 2 * kurtosis)
    squares = chdtri(df, rng.permutation(np.arange(0.5, n_rows)) / n_rows)
    draws = rng.standard_normal((n_rows, rank)) / np.sqrt(squares)[:, None]
    left, _, right = np.linalg.svd(draws, full_matrices=False)
    variances, axes = np.linalg.eigh(correlation)
    axes *= np.copysign(np.sqrt(variances.clip(min=0)), np.sum(axes**3, axis=0))  # In any order.
    rows = left @ right @ axes[:, -rank:].T
    unseen = axes[:, :-rank] @ axes[:, :-rank].T  # Gaps and likeness make the rank exceed the dof.
    noise = np.sqrt(min(n_rows / dof, 1.0))  # Folds of more rows than were drawn differ less.
    for fold in np.array_split(rows, min(_N_FOLDS, n_rows)):
        share = len(fold) / n_rows
        yield share, noise * (fold.T @ fold / share + unseen) + (1 - noise) * correlation


def _deviances(
    seen: np.ndarray, held_out: np.ndarray, labels: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """Of a normal row, by ridge and by the share of the prior's centre in the estimate."""
    variances, axes = np.linalg.eigh(_factor_model(seen, labels))
    seen, held_out = axes.T @ seen @ axes, axes.T @ held_out @ axes
    result = []
    for ridge in _RIDGES:
        roots = np.sqrt((1 - ridge) * variances + ridge)
        ratios, turn = np.linalg.eigh(seen / roots / roots[:, None])
        turn /= roots[:, None]
        observed = np.sum(turn * (held_out @ turn), axis=0)
        expected = np.outer(1 - pulls, ratios.clip(min=0)) + pulls[:, None]
        result.append(np.sum(np.log(expected * roots**2) + observed / expected, axis=1))
    return np.array(result)


def _factor_model(correlation: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The correlations if each group measures one factor. A lone column is its own."""
    is_alone = np.bincount(labels)[labels] == 1
    loadings = np.where(is_alone, 1.0, group_loadings(correlation, labels))
    between = factor_correlations(correlation, labels, loadings).clip(-1, 1)
    model = between[np.ix_(labels, labels)] * loadings * loadings[:, None]
    np.fill_diagonal(model, 1.0)
    return _positive(model)


def _positive(correlation: np.ndarray) -> np.ndarray:
    """Without negative variances. It may be singular, as it is shrunk next."""
    variances, axes = np.linalg.eigh(correlation)
    repaired = (axes * variances.clip(min=0)) @ axes.T
    root = np.sqrt(repaired.diagonal())
    return repaired / root / root[:, None]


def _finest_groups(correlation: np.ndarray, dof: float) -> np.ndarray:
    count = len(correlation)
    table = Table(Schema(None, [None] * count), np.empty((0, count)))
    matrix = Matrix(table.schema.columns, correlation, np.ones(count), dof + 1, None)
    roles = Roles.plain(count)
    with quietly():
        return finest_groups(
            Prepared(table, roles, None, roles.strata, np.zeros((1, 0)), matrices=[matrix])
        )
