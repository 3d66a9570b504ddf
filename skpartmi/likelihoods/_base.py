"""What a likelihood is made of.

A `Likelihood` holds parameters. It fits a sample to a `Model`, whose `Blocks` score and predict any
block of columns. A new likelihood subclasses `Likelihood` and `Blocks`; nothing else learns its
name.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._base import Rule, check_rules, stored
from .._partitions import Columns
from .._prepared import Correlations, Sample, check_located
from .._statistics import NormalScores, Regression
from .._target import BlockModel, Target
from ._needs import Need

#: The likelihoods by their shorthand, in the order that they were defined.
NAMED_LIKELIHOODS: dict[str, type["Choice"]] = {}

#: From prepared rows to the log predictive density of some blocks, by block and row.
Predictor = Callable[[Any], np.ndarray]
#: Lists the blocks that `score` will ask about, with their probabilities. That takes time.
Wanted = Callable[[], list[tuple[np.ndarray, float]]]


class Choice(BaseEstimator):
    """Base of the parameter objects that the estimator takes as its `likelihood`.

    A parameter that shares its name with one of the estimator's is filled from it by the shorthand.
    """

    #: The shorthand, and the value of ``likelihood_``.
    _name: ClassVar[str]
    _rules: ClassVar[dict[str, Rule]] = {}
    #: Whether digits held as text are categories rather than a mistake.
    _reads_codes: ClassVar[bool] = False
    #: The estimator's `criterion` that it amounts to, if it has no such parameter.
    _criterion: ClassVar[str] = "bayes"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_name" in vars(cls):
            NAMED_LIKELIHOODS[cls._name] = cls

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that was not stored has its default."""
        super().__setstate__(dict(type(self).__init__.__kwdefaults__ or {}) | state)

    def _check(self) -> None:
        """Refuse bad parameters, before any data are read."""
        check_rules(self._rules, vars(self))

    def _idle(self) -> list[str]:
        """Its own parameters that the others leave without effect."""
        return []


class Likelihood(Choice):
    """A model of one block, for the paper's question."""

    #: Whether columns that are plainly dependent are fused. Its blocks then need a `linear_view`.
    _fuses: ClassVar[bool] = False
    #: Whether the correlations that link the columns of a wide table are to be of ranks.
    _uses_ranks: ClassVar[bool] = True
    #: What it can be fitted to. A likelihood that reads only ``sample.correlations()`` has these.
    _supports: Need = Need.MATRIX | Need.MEASUREMENTS | Need.RECOUNT

    @property
    def _title(self) -> str:
        """What a message calls it."""
        return f"likelihood={self._name!r}"

    def _fit(self, sample: Any) -> "Model":
        """To a `Sample` or, if it supports that, to a `Matrix`."""
        raise NotImplementedError

    def _misfit(self, sample: Sample) -> str | None:
        """A warning, if the user chose this likelihood and the data plainly break it."""
        return None

    def _stratifies(self, sample: Sample) -> bool:
        """Whether to condition on covariates by fitting each combination of their values apart."""
        return False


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

    def predictor(self, blocks: Sequence[np.ndarray]) -> Predictor:
        """The same for many blocks. Whatever does not depend on the rows can be done here, once."""
        return lambda rows: np.array([self.log_predictive(rows, block) for block in blocks])

    def without_rows(self, wanted: Wanted) -> "Blocks":
        """What is stored: enough to predict the wanted blocks, and to weigh a correlation."""
        return self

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

    def stated_prior(self) -> "Blocks | None":
        """The Gaussian blocks with the inverse-Wishart prior, unless it is the default."""
        return None

    def scale_in_units(self, strength: float) -> np.ndarray | None:
        """The Λ that goes with that strength."""
        return None


def with_gaps(
    blocks: Blocks,
    chosen: Sequence[np.ndarray],
    rows: np.ndarray,
    gaps: np.ndarray,
    result: np.ndarray,
) -> np.ndarray:
    """Redo, one block at a time, those entries of a predictor's result that meet a gap."""
    has_gaps = np.asarray(gaps.any(axis=0))
    for k, block in enumerate(chosen if has_gaps.any() else ()):
        if has_gaps[block].any():
            gappy = gaps[:, block].any(axis=1)
            result[k, gappy] = blocks.log_predictive(rows[gappy], block)
    return result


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
    estimate: np.ndarray | None = None  # The correlations as measured, if gaps weaken the blocks'.

    @classmethod
    def of(cls, name: str, blocks: Blocks, found: Correlations) -> "Model":
        """The model whose blocks were fitted to these correlations."""
        return cls(
            name,
            blocks,
            found.moments.informative,
            found.moments.n_samples,
            found.effective_n_samples,
            found.encoder,
            found.regression,
            found.is_located,
            found.margins,
            found.moments.pairwise,
        )

    @property
    def row_worth(self) -> float:
        return self.effective_n_samples / self.n_samples

    def prepare(self, values: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """New rows as the blocks take them, and the log density that no block holds."""
        check_located(self.is_located)
        rows = values
        shared = np.zeros(len(values))
        if self.encoder:
            rows = self.encoder.encode(values)
            shared += self.encoder.log_jacobian(np.where(self.informative, rows, np.nan))
        if self.margins:
            shared += self.margins.log_margins(values, np.flatnonzero(self.informative))
        if self.regression and covariates is not None:
            rows, log_jacobian = self.regression.surprises(covariates, rows, self.informative)
            shared += log_jacobian
        rows, common = self.blocks.prepare(rows, covariates)
        return rows, shared + common

    def without_rows(self, wanted: Wanted) -> "Model":
        return replace(
            self,
            blocks=self.blocks.without_rows(wanted),
            encoder=self.encoder.thinned()
            if isinstance(self.encoder, NormalScores)
            else self.encoder,
            margins=self.margins and self.margins.thinned(),
        )

    def dependence(self, is_weighed: bool = False) -> np.ndarray:
        """Correlations of the columns, unsigned where a sign has no meaning.

        If `is_weighed`, a pair with gaps has the one that would be as much evidence in all rows.
        """
        if self.estimate is not None and not is_weighed:
            return self.estimate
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
