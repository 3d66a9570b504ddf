"""Summary statistics of a study of early HIV diagnosis."""

import numpy as np
from sklearn.utils import Bunch

_VARIANCES = {
    "igg": 8.8374,
    "iga": 0.1919,
    "lymph_b": 8924231.9,
    "platelets": 20392.4,
    "lymph_t4": 1952795.2,
    "t4_t8": 1.378,
}
_CORRELATION = [
    [1.0, 0.483, 0.220, -0.040, 0.253, -0.276],
    [0.483, 1.0, 0.057, -0.133, -0.124, -0.314],
    [0.220, 0.057, 1.0, 0.149, 0.523, -0.183],
    [-0.040, -0.133, 0.149, 1.0, 0.179, 0.064],
    [0.253, -0.124, 0.523, 0.179, 1.0, 0.213],
    [-0.276, -0.314, -0.183, 0.064, 0.213, 1.0],
]


def load_hiv(*, as_frame: bool = False) -> Bunch:
    """Load the covariance of six blood measures on 107 children of HIV-positive mothers.

    The measures are immunoglobulins G and A, B lymphocytes, platelets, T4 lymphocytes and the T4/T8
    ratio. The figures are those of Roverato (1999), as tabulated by Marrelec and Giron. To
    reproduce their results, fit with ``mean=0``.

    Parameters
    ----------
    as_frame : bool, default=False
        Whether the matrices are pandas DataFrames.

    Returns
    -------
    Bunch
        With ``covariance`` and ``correlation`` of shape (6, 6), ``n_samples`` and
        ``feature_names``.

    Examples
    --------
    >>> from skpartmi.datasets import load_hiv
    >>> hiv = load_hiv()
    >>> hiv.n_samples, hiv.feature_names[3]
    (107, 'platelets')
    """
    names, spread = list(_VARIANCES), np.sqrt([*_VARIANCES.values()])
    matrices = {
        "covariance": _CORRELATION * np.outer(spread, spread),
        "correlation": np.array(_CORRELATION),
    }
    if as_frame:
        import pandas as pd

        matrices = {key: pd.DataFrame(m, index=names, columns=names) for key, m in matrices.items()}
    return Bunch(**matrices, n_samples=107, feature_names=names)
