"""Whether a round's draws can be believed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._base import cached_property
from . import _tuning as tuning
from ._archive import Records
from ._chain import ChainReport
from ._diagnostics import Agreement, compare_chains, rhat_and_ess, settle

#: The most peaks that the draws are checked against, best first.
_MOST_CHECKED = 64


@dataclass(frozen=True)
class ChainDraws:
    """Equally many draws from each chain. Arrays are indexed by chain and draw."""

    labels: np.ndarray
    scores: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(cls, reports: list[ChainReport]) -> "ChainDraws":
        length, n_units = min(report.draws.shape for report in reports)
        picks = [(report, np.arange(length) * len(report.draws) // length) for report in reports]
        labels = np.empty((len(reports), length, n_units), np.int16)
        for (report, rows), out in zip(picks, labels, strict=True):
            report.draws.take(rows, 0, out, "clip")  # The default mode would copy twice.
        return cls(
            labels,
            np.stack([report.scores[rows] for report, rows in picks]),
            np.stack([report.keys[rows] for report, rows in picks]),
        )

    def second_half(self) -> "ChainDraws":
        kept = np.s_[:, self.keys.shape[1] // 2 :]
        return ChainDraws(self.labels[kept], self.scores[kept], self.keys[kept])

    @cached_property
    def agreement(self) -> Agreement:
        return compare_chains(self.labels)

    @cached_property
    def rhat_and_ess(self) -> tuple[float, float]:
        return rhat_and_ess(settle(self.scores))


def disagreement(draws: ChainDraws, tol: float) -> str | None:
    """Why the chains cannot be said to agree, or None."""
    if draws.scores.shape[1] < tuning.LEAST_DRAWS:
        return f"they kept too few draws, {draws.scores.shape[1]} each"
    if draws.agreement.error > tol:
        return (
            f"their co-assignment probabilities differ by up to {draws.agreement.gap:.2f}, with a "
            f"Monte Carlo error of {draws.agreement.error:.3f} against tol={tol}"
        )
    if (rhat := draws.rhat_and_ess[0]) > max(tuning.MOST_RHAT, 1 + tol):
        return f"the R-hat of their log posterior is {rhat:.2f}"
    return None


def missed_mode(draws: ChainDraws, known: Records) -> str | None:
    """Why chains that agree must all have missed a mode, or None. `known` is ranked."""
    best_score = known.scores[0]
    serious = known.scores[:_MOST_CHECKED] > best_score - tuning.SERIOUS_RIVAL
    for labels, score in zip(known.labels[:_MOST_CHECKED][serious], known.scores, strict=False):
        if not draws.agreement.has_every_pair_of(labels):
            return (
                "they never came near a known partition that scores "
                f"{score - draws.scores.max():+.1f} nats against their best draw"
            )
    if known.keys[0] not in draws.keys and _log_times_due(draws, best_score) > np.log(
        tuning.OVERDUE
    ):
        shortfall = best_score - draws.scores.max()
        return f"they never drew a partition known to be {shortfall:.1f} nats better"
    return None


def _log_times_due(draws: ChainDraws, score: float) -> float:
    """How often independent draws should have given a partition with this score, as a logarithm.

    The partitions drawn by half of the chains have a known total weight, and the other half says
    how probable they are. That converts any weight to a probability, if the halves meet at all.
    """
    keys, first = np.unique(draws.keys[::2], return_index=True)
    met = np.isin(draws.keys[1::2], keys)
    if met.sum() < tuning.OVERDUE:
        return -np.inf
    log_weight = logsumexp(draws.scores[::2].ravel()[first])
    return float(np.log(met.mean() * draws.rhat_and_ess[1]) + score - log_weight)
