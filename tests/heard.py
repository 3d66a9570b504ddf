"""What a call warns of."""

import warnings

from skpartmi._data import read_for_fit
from skpartmi._tables import split_table


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def said(X, weights=None, lengths=None, **params):
    """The warnings of reading and screening a table."""
    usual = {"given": None, "strata": None, "missing": "keep", "effective_n_samples": None}
    return heard(lambda: read_for_fit(split_table(X), weights, usual | params, False, lengths))
