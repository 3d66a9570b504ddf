"""What a likelihood is made of.

A `Likelihood` holds parameters. It fits a sample to a `Model`, whose `Blocks` score and predict any
block of columns. A new likelihood subclasses `Likelihood` and `Blocks`; nothing else learns its
name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._base import Rule, check_rules, reads, stored
from .._partitions import Columns
from .._statistics import NormalScores, Regression
from .._target import BlockModel, Target
from ._engine import Engine, Need

if TYPE_CHECKING:
    from ._sample import Sample

#: The likelihoods by their shorthand, in the order that they were defined.
NAMED_LIKELIHOODS: dict[str, type["Likelihood"]] = {}


class Likelihood(BaseEstimator):
    """Base of the parameter objects.

    A parameter that shares its name with one of the estimator's is filled from it by the shorthand.
    """

    #: The shorthand, and the value of ``likelihood_``.
    _name: ClassVar[str]
    _rules: ClassVar[dict[str, Rule]] = {}
    #: Whether digits held as text are categories rather than a mistake.
    _reads_codes: ClassVar[bool] = False
    #: The estimator's `criterion` that this likelihood amounts to, if it has no such parameter.
    _criterion: ClassVar[str] = "bayes"
    #: Whether columns that are plainly dependent are fused. Its blocks then need a `linear_view`.
    _fuses: ClassVar[bool] = False
    #: Whether the correlations that link the columns of a wide table are to be of ranks.
    _uses_ranks: ClassVar[bool] = True
    #: What it can be fitted to. A likelihood that reads only ``sample.correlations()`` has these.
    _supports: Need = Need.MATRIX | Need.MEASUREMENTS | Need.RECOUNT

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_name" in vars(cls):
            NAMED_LIKELIHOODS[cls._name] = cls

    def _check(self) -> None:
        """Refuse bad parameters, before any data are read."""
        check_rules(self._rules, vars(self))

    @property
    def _title(self) -> str:
        """What a message calls it."""
        return f"likelihood={self._name!r}"

    def _fit(self, sample: Any) -> "Model":
        """To a `Sample` or, if it supports that, to a `Matrix`."""
        raise NotImplementedError

    def _idle(self) -> list[str]:
        """Its own parameters that the others leave without effect."""
        return []

    def _misfit(self, sample: "Sample") -> str | None:
        """A warning, if the user chose this likelihood and the data plainly break it."""
        return None

    def _stratifies(self, sample: "Sample") -> bool:
        """Whether to condition on covariates by fitting each combination of their values apart."""
        return False

    def _engine(self, sampler: Any) -> Engine | None:
        """Its own engine for this value of `sampler`, if its posterior is no product of blocks.

        The plan then reads no link graph, and fits nothing itself.
        """
        return None


class LinearView(NamedTuple):
    """Correlations of features, each of which is normal with variance 1 / `dof` if it is chance."""

    correlation: np.ndarray
    owner: np.ndarray  # The column behind each feature, ascending.
    dof: float


class Blocks(BlockModel):
    """A fitted likelihood. Subclasses are `stored` frozen dataclasses, which workers receive."""

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """The rows as `log_predictive` takes them, and the log density that no block holds."""
        return rows, 0.0

    def log_predictive(self, rows: Any, block: np.ndarray) -> np.ndarray:
        """The log posterior predictive density of a block's columns, row by row."""
        raise NotImplementedError

    def log_predictives(self, rows: Any, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """The same by block and row, for a likelihood that is quicker at many blocks together."""
        return np.array([self.log_predictive(rows, block) for block in blocks])

    def dependence(self) -> np.ndarray | None:
        """Signed correlations of the columns. None derives them from the scores of pairs."""
        return None

    def linear_view(self) -> LinearView:
        """What the link graph is read from, if the likelihood fuses or supports islands."""
        raise NotImplementedError

    def describe(self, columns: Columns) -> list[str]:
        """Its sentences in ``summary()``."""
        return []

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        """The inverse-Wishart prior's ν − D + 1, if there is one."""
        return None

    def scale_in_units(self, strength: float) -> np.ndarray | None:
        """The Λ that goes with that strength."""
        return None


class Encoder(Protocol):
    """A map of each column's values to those that the blocks model."""

    def encode(self, values: np.ndarray) -> np.ndarray: ...
    def log_jacobian(self, encoded: np.ndarray) -> np.ndarray: ...
    def describe(self, columns: Columns) -> list[str]: ...


@stored("fitted")
@dataclass(frozen=True)
class Model:
    """Fitted blocks, and how a table's values reach them."""

    name: str
    blocks: Blocks
    informative: np.ndarray  # False for a constant or empty column.
    n_samples: float
    effective_n_samples: float
    encoder: Encoder | None = None
    regression: Regression | None = None  # Of the encoded values on the covariates.
    is_located: bool = True  # False if it was fitted to a covariance matrix alone.
    margins: NormalScores | None = None  # Set if a density of ranks is to be in the units of X.

    @property
    def row_worth(self) -> float:
        return self.effective_n_samples / self.n_samples

    def prepare(self, values: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """New rows as the blocks take them, and the log density that no block holds."""
        if not self.is_located:
            raise ValueError(
                "score needs the mean of the columns, which a covariance matrix does not hold. "
                "Pass it to fit_covariance as location, or set the mean parameter."
            )
        rows = values
        shared = np.zeros(len(values))
        if self.encoder:
            rows = self.encoder.encode(values)
            shared += self.encoder.log_jacobian(np.where(self.informative, rows, np.nan))
        if self.margins:
            shared += self.margins.log_margins(values, np.flatnonzero(self.informative))
        if self.regression and covariates is not None:
            inflation = self.regression.inflation(covariates)
            rows = (rows - self.regression.predict(covariates)) / inflation[:, None]
            shared -= np.log(inflation) * (self.informative & ~np.isnan(rows)).sum(axis=1)
        rows, common = self.blocks.prepare(rows, covariates)
        return rows, shared + common

    def dependence(self) -> np.ndarray:
        """Correlations of the columns, unsigned where a sign has no meaning."""
        if (known := self.blocks.dependence()) is not None:
            return known
        result = np.eye(len(self.informative))
        scored = np.flatnonzero(self.informative)
        if len(scored) > 1:
            evidence = Target.unweighted(self.blocks, scored).pair_evidence().clip(min=0)
            # The correlation that would give this evidence: Linfoot's coefficient.
            result[np.ix_(scored, scored)] += np.sqrt(
                -np.expm1(-2 * evidence / self.effective_n_samples)
            )
        return result

    def describe(self, columns: Columns) -> list[str]:
        return self.blocks.describe(columns) + (
            self.encoder.describe(columns) if self.encoder else []
        )


@reads("model")
def _model_of_format_1(kind: str, likelihood: Blocks, **fields: Any) -> Model:
    is_located = not np.isnan(getattr(likelihood, "centre", 0.0)).any()
    return Model(kind, likelihood, is_located=is_located, **fields)
