"""The Gaussian copula: the Gaussian likelihood on the normal scores of ranks."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import Rule, public
from .._prepared import Sample
from ._base import Likelihood, Model
from ._gaussian import Gaussian
from ._needs import Need


@public("skpartmi.likelihoods")
class Copula(Likelihood):
    """A block is normal, with any covariance, once each column is replaced by its normal scores.

    It sees monotone dependence, whatever the skew and the tails. The shorthand is ``"copula"``.

    Parameters
    ----------
    criterion : {"bayes", "bayes_optim", "bayes_corr", "bic"}, default="bayes"
        As for `Gaussian`.
    nu : float or str, default="auto"
        As for `Gaussian`.
    scale_matrix : float, array-like or "auto", default="auto"
        As for `Gaussian`, in the units of the normal scores.
    """

    _name = "copula"
    _rules: ClassVar[dict[str, Rule]] = {
        name: Gaussian._rules[name] for name in ("criterion", "nu", "scale_matrix")
    }

    def __init__(
        self,
        *,
        criterion: str = "bayes",
        nu: float | str = "auto",
        scale_matrix: ArrayLike = "auto",
    ) -> None:
        self.criterion = criterion
        self.nu = nu
        self.scale_matrix = scale_matrix

    @property
    def _on_scores(self) -> Gaussian:
        return Gaussian(**self.get_params())

    @property
    def _supports(self) -> Need:  # type: ignore[override]
        return self._on_scores._supports & ~Need.MATRIX | Need.CATEGORIES

    def _idle(self) -> list[str]:
        return self._on_scores._idle()

    def _fit(self, sample: Sample) -> Model:
        scores = sample.correlations(ranks=True)
        model = Model.of(self._name, self._on_scores._blocks(scores, sample), scores)
        return replace(model, margins=scores.encoder)

    def _misfit(self, sample: Sample) -> str | None:
        if len(tied := np.flatnonzero(sample.shape.is_lopsided)) < 2:
            return None
        return (
            f"X has nearly all its rows at one value in {sample.columns.describe(tied)}. Ranks "
            "cannot make that normal, so the copula may join them by chance. Use "
            "likelihood='mixed'."
        )
