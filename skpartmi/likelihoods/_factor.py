"""The factor model's parameters. The model itself is in `skpartmi._factor`."""

from typing import ClassVar

import numpy as np

from .._base import Rule, integer, number, public
from ._base import Choice


@public("skpartmi.likelihoods")
class Factor(Choice):
    """Each group of columns measures one factor, and the factors may correlate.

    It finds scales, sectors, modules and networks in tables where every column depends on every
    other, so two groups are no claim of independence. Its probabilities come from resampling, and
    say how often another sample of this size would give the same answer. See :doc:`/factor`. The
    shorthand is ``"factor"``.

    Parameters
    ----------
    n_common : int or "auto", default="auto"
        The number of factors that all columns share beside their group's, such as a market.
        ``"auto"`` adds them only where the groups' correlations cannot explain the data.
    resolution : float or "auto", default="auto"
        From 0.01 to 1. Smaller values give fewer, broader groups: about 0.1 for scales or sectors,
        and 1 for facets or industries. ``"auto"`` takes the level that stands out most.
    misfit : float or "auto", default="auto"
        How far the true correlations are from the model's, as a root mean square. N rows count as
        1 / (1 / N + misfit²), so more gives fewer and less certain groups. With ``"auto"`` they
        count in full, and resampling shows what the misfit does to the groups.
    signed : bool, default=False
        Whether a group's columns must rise together, as the genes of a module do. Otherwise a
        loading may have either sign, as a reverse-keyed item's has.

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
    _rules: ClassVar[dict[str, Rule]] = {
        "n_common": Rule(["auto"], integer(0), "an integer of at least 0"),
        "resolution": Rule(["auto"], number(lambda v: 0.01 <= v <= 1), "a number from 0.01 to 1"),
        "misfit": Rule(["auto"], number(lambda v: 0 <= v <= 1), "a number from 0 to 1"),
        "signed": Rule([], lambda v: isinstance(v, bool | np.bool_), "True or False"),
    }

    def __init__(
        self,
        *,
        n_common: int | str = "auto",
        resolution: float | str = "auto",
        misfit: float | str = "auto",
        signed: bool = False,
    ) -> None:
        self.n_common = n_common
        self.resolution = resolution
        self.misfit = misfit
        self.signed = signed
