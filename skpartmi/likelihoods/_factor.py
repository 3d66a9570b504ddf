"""The factor likelihood: a block shares one factor, beside factors common to all columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base import Rule, integer, is_name, number, public, stored
from .._compiled import Allocator
from .._partitions import Columns
from .._target import Scorer
from ._base import Blocks, Likelihood, Model
from ._engine import Need
from ._factor_density import log_one_factor, remove_common
from ._factor_fit import estimate
from ._factor_loadings import block_loadings, given_common
from ._factor_score import Terms
from ._factor_signs import strengths
from ._sample import Correlations, Sample

#: Pooling takes no column to be less noisy than this, or one column would stand for its block.
_LEAST_NOISE = 0.2


@public("skpartmi.likelihoods")
class Factor(Likelihood):
    """A block shares one factor, beside factors common to all columns.

    It finds scales, sectors and networks in tables where every column depends on every other.
    Loadings may have either sign. Blocks are independent *given the common factors*, so two blocks
    are not a claim of independence. See :doc:`/factor`. The shorthand is ``"factor"``.

    Parameters
    ----------
    n_common : int or "auto", default="auto"
        The number of factors that all columns share, such as a market, a global signal or general
        ability. ``"auto"`` learns it, and may find none.
    resolution : float or "auto", default="auto"
        Above 0 and at most 1. Smaller values give fewer, broader groups, by overlooking facets
        within them. ``"auto"`` is 1 if the data follow the model, and otherwise the value whose
        groups are best separated.
    misfit : float or "auto", default="auto"
        How far the true correlations are from the model's, as a root mean square. The rows count
        for no more than 1 / misfit², however many there are. ``"auto"`` estimates it.

    Examples
    --------
    Three sectors under one market:

    >>> import numpy as np
    >>> from skpartmi import MutualIndependenceClustering
    >>> rng = np.random.default_rng(0)
    >>> sectors = np.repeat(rng.standard_normal((500, 3)), 4, axis=1)
    >>> X = rng.standard_normal((500, 1)) + sectors + rng.standard_normal((500, 12))
    >>> MutualIndependenceClustering(likelihood="factor").fit(X).labels_
    array([0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2])
    """

    _name = "factor"
    _supports = Likelihood._supports | Need.CATEGORIES
    _rules: ClassVar[dict[str, Rule]] = {
        "n_common": Rule(["auto"], integer(0), "an integer of at least 0"),
        "resolution": Rule(["auto"], number(lambda v: 0.01 <= v <= 1), "a number from 0.01 to 1"),
        "misfit": Rule(["auto"], number(lambda v: 0 <= v <= 1), "a number from 0 to 1"),
    }

    def __init__(
        self,
        *,
        n_common: int | str = "auto",
        resolution: float | str = "auto",
        misfit: float | str = "auto",
    ) -> None:
        self.n_common = n_common
        self.resolution = resolution
        self.misfit = misfit

    def _fit(self, sample: Sample) -> Model:
        found = sample.correlations(ranks=None)
        return found.model(self._name, self._blocks(found, sample.n_blocks))

    def _blocks(self, found: Correlations, n_blocks: int | None) -> "FactorBlocks":
        moments, dof = found.moments, max(found.dof, 1.0)
        varying, n_columns = np.flatnonzero(moments.informative), len(moments.informative)
        settings: dict[str, Any] = {
            name: None if is_name(value, "auto") else value
            for name, value in self.get_params().items()
        }
        if (settings["n_common"] or 0) >= max(len(varying), 1):
            raise ValueError(
                f"n_common={self.n_common} must be less than the number of columns that vary, "
                f"{len(varying)}. Lower it, or leave it at 'auto'."
            )
        if n_blocks is not None:  # Each constant column takes a block.
            n_blocks = int(np.clip(n_blocks - (n_columns - len(varying)), 1, max(len(varying), 1)))
        varying = varying if len(varying) else np.zeros(1, int)
        fit = estimate(moments.correlation[np.ix_(varying, varying)], dof, n_blocks, **settings)
        common, (sizes, signs) = (
            np.zeros((n_columns, fit.common.shape[1])),
            np.zeros((2, n_columns)),
        )
        labels = np.arange(n_columns) + len(varying)
        common[varying], labels[varying], signs[varying] = fit.common, fit.labels, fit.signs
        sizes[varying], size_spread = fit.sizes(fit.rows)
        return FactorBlocks(
            correlation=moments.correlation,
            dof=dof,
            centre=moments.mean,
            spread=found.spread,
            common=common,
            sizes=np.where(moments.informative, sizes, sizes.max()),
            size_spread=size_spread,
            misfit=float(fit.misfit),
            resolution=float(fit.resolution),
            provisional=np.unique(labels, return_inverse=True)[1],
            signs=signs,
        )


@stored("factor")
@dataclass(frozen=True)
class FactorBlocks(Blocks):
    """The correlations, and the estimates that all partitions share."""

    correlation: np.ndarray
    dof: float
    centre: np.ndarray
    spread: np.ndarray
    common: np.ndarray  # Loadings of the standardised columns, by column and common factor.
    sizes: np.ndarray  # Of each column's loading on its block's factor, given the common ones.
    size_spread: float
    misfit: float
    resolution: float
    provisional: np.ndarray  # Labels of the partition that these were estimated on.
    signs: np.ndarray  # Loadings in that partition, where their signs are taken as known; else 0.

    @property
    def rows(self) -> float:
        """What the rows are worth, given the misfit."""
        return 1 / (1 / self.dof + self.misfit**2)

    @cached_property
    def _residual(self) -> np.ndarray:
        return given_common(self.correlation, self.common)

    @cached_property
    def _terms(self) -> Terms:
        strength = strengths(
            self._residual, self.common, self.provisional, self.signs, self.dof, self.rows
        )
        return Terms.of(strength, self.sizes, self.size_spread, self.rows, self.resolution)

    def scorer(self, empty: Allocator) -> Scorer:
        return self._terms.scorer(empty)

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """Standardise the rows, and take the common factors out by an invertible map."""
        left = np.sqrt(1 - np.square(self.common).sum(axis=1))
        scale = self.spread * left * np.sqrt(1 + 1 / self.dof)
        values = (rows - self.centre) / scale
        if not self.common.size:
            return (values, np.log(scale)), 0.0
        loadings = self._shrunk(block_loadings(self._residual, self.provisional))
        values, shared = remove_common(
            values, self.common / left[:, None], loadings, self.provisional
        )
        return (values, np.log(scale)), shared

    def log_predictive(self, rows: Any, block: np.ndarray) -> np.ndarray:
        """The normal density at the block's estimated loadings. Gaps are integrated out."""
        values, log_scale = rows[0][:, block], rows[1][block]
        loadings = self._shrunk(_one_factor(self._residual, block))
        return log_one_factor(values, loadings) - ~np.isnan(values) @ log_scale

    def _shrunk(self, loadings: np.ndarray) -> np.ndarray:
        """As if one more row had shown no correlation, which keeps few rows from overfitting."""
        return loadings * np.sqrt(self.dof / (self.dof + 1))

    def dependence(self) -> np.ndarray:
        return self.correlation

    def pooling_weights(self, block: np.ndarray) -> np.ndarray:
        """Regression scores of the block's one factor. The common factors' share stays in it."""
        loadings = _one_factor(self.correlation, block)
        if not loadings.any():
            return np.full(len(block), len(block) ** -0.5)
        weights = loadings / (1 - self.resolution * loadings**2).clip(min=_LEAST_NOISE)
        return weights / np.linalg.norm(weights)

    def describe(self, columns: Columns) -> list[str]:
        count = self.common.shape[1]
        sentences = ["Each group shares one factor, and no factor is common to all columns."]
        if count:
            sentences = [
                f"Each group shares one factor. Groups are independent given {count} common "
                f"factor{'s' * (count > 1)}, with {np.square(self.common).sum(axis=1).mean():.0%} "
                "of the variance."
            ]
        if self.misfit:
            sentences.append(
                f"The correlations miss that model by about {self.misfit:.2f}, so the rows count "
                f"as {self.rows:.0f}. The resolution is {self.resolution:g}."
            )
        return sentences


def _one_factor(correlation: np.ndarray, block: np.ndarray) -> np.ndarray:
    return block_loadings(correlation[np.ix_(block, block)], np.zeros(len(block), int))
