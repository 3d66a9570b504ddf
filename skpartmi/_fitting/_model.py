"""Choose a likelihood from the estimator's parameters, and fit it to a table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._fitting._parameters import is_name
from .._likelihoods import Likelihood
from .._likelihoods.custom import Custom
from .._likelihoods.gaussian import BIC_REMEDY, Gaussian, learned_strengths, rank
from .._likelihoods.multinomial import Multinomial
from .._partitions import Columns
from .._tables import (
    Discretiser,
    Moments,
    NormalScores,
    Table,
    autocorrelation_time,
    read_covariance,
    read_scale,
    read_vector,
)

Params = dict[str, Any]


@stored("model")
@dataclass(frozen=True)
class Model:
    """A fitted likelihood, and how a table's values are encoded for it."""

    kind: str
    likelihood: Likelihood
    informative: np.ndarray
    n_samples: float
    effective_n_samples: float
    encoder: NormalScores | Discretiser | None = None

    @property
    def unbounded(self) -> Likelihood:
        """The likelihood or, if constraints alone keep its BIC finite, its Bayesian counterpart."""
        own = self.likelihood
        if isinstance(own, Gaussian) and own.bic and rank(own.correlation) < len(own.correlation):
            return replace(own, bic=False)
        return own


def fit_model(table: Table, params: Params) -> tuple[Model, Moments | None]:
    """Also returns the table's moments if fitting needed them, to save pooling a pass."""
    kind = params["likelihood"] if isinstance(params["likelihood"], str) else "custom"
    if kind == "auto":
        kind = "multinomial" if table.schema.is_categorical.any() else "gaussian"
    _check_applicable(kind, params)
    return _FITTERS[kind](table, params)


def fit_model_to_covariance(
    covariance: Any, n_samples: float, location: Any, columns: Columns, params: Params
) -> tuple[Model, Moments]:
    if not is_name(params["likelihood"], "auto", "gaussian"):
        raise ValueError(
            f"fit_covariance needs the Gaussian likelihood; got {params['likelihood']!r}. "
            "Use fit with the rows."
        )
    if params["effective_n_samples"] == "auto":
        raise ValueError("effective_n_samples='auto' needs the rows. Use fit, or give a number.")
    _check_applicable("gaussian", params)
    _check_count(n_samples)
    root, correlation = read_covariance(covariance, columns)
    spread = np.where(root > 0, root, 1.0)
    if location is None and params["mean"] is not None:
        mean = read_vector(params["mean"], "mean", columns)
    else:
        mean = read_vector(0.0 if location is None else location, "location", columns)
        spread *= np.sqrt((n_samples - 1) / n_samples)
    counts, spans = np.full(columns.count, float(n_samples)), np.zeros(columns.count)
    moments = Moments(n_samples, counts, mean, spread, correlation, root > 0, spans)
    effective = float(params["effective_n_samples"] or n_samples)
    likelihood = _gaussian(moments, effective, columns, params)
    if location is None and params["mean"] is None:
        likelihood = replace(likelihood, centre=np.full(columns.count, np.nan))
    return Model("gaussian", likelihood, moments.informative, n_samples, effective), moments


def _check_applicable(kind: str, params: Params) -> None:
    """Refuse a criterion that the likelihood lacks, and say which parameters go unused."""
    criterion, is_normal = params["criterion"], kind in ("gaussian", "copula")
    if criterion in ("bayes_optim", "bayes_corr") and not is_normal:
        raise ValueError(
            f"criterion={criterion!r} is for the Gaussian likelihood only, and this fit uses a "
            f"{kind} one. Use criterion='bayes'."
        )
    if kind == "custom" and params["effective_n_samples"] is not None:
        raise ValueError(
            "effective_n_samples cannot rescale a likelihood of your own. Leave it None."
        )
    unused = {
        "criterion": kind == "custom" and criterion != "bayes",
        "mean": kind != "gaussian" and params["mean"] is not None,
    }
    for name, applies in [
        ("nu", is_normal),
        ("scale_matrix", is_normal),
        ("pseudocounts", kind == "multinomial"),
    ]:
        unused[name] = not is_name(params[name], "auto") and (criterion == "bic" or not applies)
    if names := [name for name, is_unused in unused.items() if is_unused]:
        warn(
            f"{', '.join(names)}: no effect on the {kind} likelihood with criterion={criterion!r}."
        )


def _check_count(n_samples: float) -> None:
    if n_samples < 2 - 1e-9:
        raise ValueError(
            f"At least 2 rows with values are needed; got n_samples = {n_samples:g}. If you gave "
            "sample_weight, note that weights are repeat counts and are not normalised."
        )


def _effective_count(
    table: Table, n_samples: float, params: Params, encoder: NormalScores | None = None
) -> float:
    _check_count(n_samples)
    if params["effective_n_samples"] != "auto":
        return float(params["effective_n_samples"] or n_samples)
    if table.weights is not None and not np.isin(table.weights, (0, 1)).all():
        raise ValueError(
            "effective_n_samples='auto' reads the rows as a time series, which weighted rows are "
            "not. Drop sample_weight, or give a number."
        )
    return max(n_samples / autocorrelation_time(table, encoder.encode if encoder else None), 2.0)


def _check_numeric(table: Table, kind: str) -> None:
    """Booleans pass, as 0 and 1. The codes of other categories are no measurements."""
    levels = table.schema.levels
    if other := [j for j, own in enumerate(levels) if own and not set(own) <= {False, True}]:
        raise ValueError(
            f"likelihood={kind!r} needs numbers, but X has categories in "
            f"{table.schema.columns.describe(other)}. Convert them, or use "
            "likelihood='multinomial'."
        )


def _fit_gaussian(table: Table, params: Params) -> tuple[Model, Moments | None]:
    _check_numeric(table, "gaussian")
    moments = Moments.of(table.chunks(), table.values.shape[1])
    effective = _effective_count(table, moments.n_samples, params)
    likelihood = _gaussian(moments, effective, table.schema.columns, params)
    return Model("gaussian", likelihood, moments.informative, moments.n_samples, effective), moments


def _fit_copula(table: Table, params: Params) -> tuple[Model, Moments | None]:
    _check_numeric(table, "copula")
    values, weights = table.in_memory()
    encoder = NormalScores.fit(values, weights)
    moments = Moments.of([(encoder.encode(values), weights)], values.shape[1])
    effective = _effective_count(table, moments.n_samples, params, encoder)
    likelihood = _gaussian(moments, effective, table.schema.columns, params | {"mean": None})
    return Model(
        "copula", likelihood, moments.informative, moments.n_samples, effective, encoder
    ), None


def _fit_multinomial(table: Table, params: Params) -> tuple[Model, Moments | None]:
    values, weights = table.in_memory()
    filled = ~np.isnan(values).all(axis=1)
    values, weights = values[filled], weights[filled]
    n_samples = float(weights.sum())
    effective = _effective_count(table, n_samples, params)
    explicit = params["likelihood"] == "multinomial"
    encoder = Discretiser.fit(
        values, weights, table.schema.is_categorical, params["n_bins"], explicit
    )
    codes, counts = encoder.cells(values, weights)
    likelihood = Multinomial.from_codes(
        codes,
        counts * (effective / n_samples),
        params["pseudocounts"],
        params["criterion"] == "bic",
    )
    return Model(
        "multinomial", likelihood, likelihood.n_levels > 1, n_samples, effective, encoder
    ), None


def _fit_custom(table: Table, params: Params) -> tuple[Model, Moments | None]:
    values, weights = table.in_memory()
    n_samples = float(weights.sum())
    _check_count(n_samples)
    informative = np.fmax.reduce(values) > np.fmin.reduce(values)
    likelihood = Custom.fit(params["likelihood"], values, None if (weights == 1).all() else weights)
    return Model("custom", likelihood, informative, n_samples, n_samples), None


_FITTERS: dict[str, Callable[[Table, Params], tuple[Model, Moments | None]]] = {
    "gaussian": _fit_gaussian,
    "copula": _fit_copula,
    "multinomial": _fit_multinomial,
    "custom": _fit_custom,
}


def _gaussian(moments: Moments, n_samples: float, columns: Columns, params: Params) -> Gaussian:
    """Apply the priors on the mean and on the covariance to data worth `n_samples` rows."""
    correlation, centre, spread = moments.correlation, moments.mean, moments.spread
    if params["mean"] is None:
        dof, precision = n_samples - 1, n_samples
        spread = spread * np.sqrt(1 + 1 / (moments.counts - 1).clip(min=1))
    else:
        dof, precision = n_samples, n_samples + params["mean_precision"]
        pull, offset = (
            1 - n_samples / precision,
            read_vector(params["mean"], "mean", columns) - centre,
        )
        root = np.hypot(1, np.sqrt(pull) * offset / spread)
        shift = np.sqrt(pull * moments.counts / moments.n_samples) * offset / spread / root
        correlation = correlation / root / root[:, None] + np.outer(shift, shift)
        np.fill_diagonal(correlation, 1.0)
        centre, spread = centre + pull * offset, spread * root
    if params["criterion"] == "bic":
        _check_rank(correlation[np.ix_(moments.informative, moments.informative)], params)
        return Gaussian(correlation, dof, centre, spread, precision, np.ones(1), None, True)
    strengths, scale = _strengths(columns.count, dof, params), None
    if not is_name(params["scale_matrix"], "auto"):
        scale = read_scale(params["scale_matrix"], columns, spread)
    elif params["criterion"] == "bayes_corr" and params["nu"] == "auto":
        scale = np.full(columns.count, dof / (n_samples - 1))
    return Gaussian(correlation, dof, centre, spread, precision, strengths, scale, False)


def _strengths(n_columns: int, dof: float, params: Params) -> np.ndarray:
    if params["nu"] == "auto":
        named = {
            "bayes": learned_strengths(dof),
            "bayes_optim": np.ones(1),
            "bayes_corr": np.full(1, 2.0),
        }
        return named[params["criterion"]]
    if params["nu"] <= n_columns - 1:
        raise ValueError(
            f"nu must be above D - 1 = {n_columns - 1} for these {n_columns} columns; got "
            f"{params['nu']}. Raise it, or use nu='auto'."
        )
    return np.array([params["nu"] - (n_columns - 1.0)])


def _check_rank(correlation: np.ndarray, params: Params) -> None:
    """Smaller singular blocks, such as duplicates under a size cap, are refused when scored."""
    found, n_columns = rank(correlation), len(correlation)
    if found < min(n_columns, params["max_block_size"] or n_columns):
        raise ValueError(
            f"BIC is infinite for a singular block, and these {n_columns} columns have rank "
            f"{found}. {BIC_REMEDY}"
        )
