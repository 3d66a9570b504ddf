"""Which groupings on a path to report."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammaln

from ._modularity import modularity
from ._path import Cut, Items

MOST_LEVELS = 5
#: The resolution of the modularity. Published scales are found about equally from 1.1 to 1.4.
RESOLUTION = 1.2
#: Modularity is blind to small groups beside a large one. Below this, persistence alone decides.
_LEAST_MODULARITY = 0.02
#: Groups are one scale unless a column's own predicts it this much better than the next, weighed
#: by their persistence. Single scales reach about 0.15, and questionnaires of several 0.17 or more.
_LEAST_SEPARATION = 0.16
#: What chance can add to the log of the root of a persistence, times the root of the rows.
_CHANCE_PERSISTENCE = 3.0
#: Levels differ in their number of groups by at least this factor.
_LEAST_STEP = 1.4
#: Persistence is a ratio of losses beyond this share of the noise. A loss counts as at least this
#: share of a factor's variance, which keeps the ratio finite and the same at any width.
_NOISE_SHARE, _LEAST_LOSS = 0.8, 0.02


class Candidates:
    """The cuts of a path that the data allow, from fine to coarse.

    The finest has only splits that the data show. The coarsest joins no independent groups.
    """

    def __init__(self, items: Items, path: list[Cut], log_priors: np.ndarray) -> None:
        self.items = items
        n_unforced = sum(not cut.is_forced for cut in path)
        # Each split was the best of all the trees that the groups could form.
        counts, explained, evidence = np.array([(len(c), c.explained, c.evidence) for c in path]).T
        posterior = evidence - gammaln(counts + 1) + log_priors
        # One column cannot tell its factor from its noise, so groups average two or more.
        n_columns = items.sizes.sum()
        start = min(int(np.sum(2 * counts > n_columns)), n_unforced - 1)
        chosen = slice(start + int(posterior[start:n_unforced].argmax()), n_unforced)
        self.cuts = path[chosen]
        # To merge independent groups loses a whole factor, even if the one that goes is small.
        typical = explained[n_unforced - 1] / counts[n_unforced - 1]
        explained[n_unforced:] = explained[n_unforced:].clip(
            max=explained[n_unforced - 1] - typical
        )
        self.persistence = _persistence(counts, explained, n_columns)[chosen]

    def best(self, resolution: float | None) -> Cut:
        """The cut with the highest modularity; by default, weighed by its persistence."""
        if len(self.cuts) == 1:
            return self.cuts[0]
        if resolution is not None:
            return self.cuts[int(modularity(self.items, self.cuts, resolution).argmax())]
        weights = np.sqrt(self.persistence)
        is_split = np.array([len(cut) > 1 for cut in self.cuts])
        pairs = zip(self.cuts[::-1], weights[::-1], strict=True)
        if all(_separation(cut) * weight < _LEAST_SEPARATION for cut, weight in pairs):
            return self.cuts[-1]
        # With few rows, chance alone makes one merge of a smooth series dearer than the last.
        weights = (weights / np.exp(_CHANCE_PERSISTENCE / self.items.dof**0.5)).clip(min=1)
        scores = modularity(self.items, self.cuts, RESOLUTION).clip(min=_LEAST_MODULARITY) * weights
        return self.cuts[int((scores * is_split).argmax())]

    def beside(self, counts: np.ndarray, n_groups: int) -> np.ndarray:
        """The most persistent cuts well apart from one of so many groups, and from each other.

        `counts` are their numbers of groups. One is among the finest, so that small sets show.
        """
        logs = np.log(counts)
        step = max(np.log(_LEAST_STEP), np.ptp(logs) / (MOST_LEVELS + 1))
        is_open = (np.abs(logs - np.log(n_groups)) >= step) & (logs > 0)
        is_wanted = is_open & (logs > logs[0] - step)
        found: list[int] = []
        while is_open.any() and len(found) < MOST_LEVELS - 1:
            best = int((self.persistence * (is_wanted if is_wanted.any() else is_open)).argmax())
            found.append(best)
            is_open &= np.abs(logs - logs[best]) >= step
            is_wanted &= is_open
        return np.array(found, int)


def _separation(cut: Cut) -> float:
    """How much better its own group predicts a column than the next, in Fisher's z.

    The largest group is left out. A pair beside one larger group has none: two columns can be alike
    without sharing a trait.
    """
    largest = cut.counts.argmax()
    if cut.counts.sum() - cut.counts[largest] < min(3, cut.counts[largest]):
        return 0.0
    fits, rivals = np.arctanh(np.clip([cut.fits, cut.rivals], -0.99, 0.99))
    return float(np.mean((fits - rivals)[cut.labels != largest]))


def _persistence(counts: np.ndarray, explained: np.ndarray, n_columns: int) -> np.ndarray:
    """For each cut, what the next merge loses beyond noise, over what the last one lost."""
    if len(counts) < 3:
        return np.ones(len(counts))
    merges = -np.diff(counts)
    losses = isotonic_regression(-np.diff(explained) / merges, weights=merges).x
    noise = (n_columns - explained) / (n_columns - counts).clip(min=1)
    losses = np.maximum(losses - _NOISE_SHARE * noise[:-1], _LEAST_LOSS * (explained / counts)[:-1])
    return np.concatenate([[1.0], losses[1:] / losses[:-1], [1.0]])
