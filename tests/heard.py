"""What a call warns of."""

import warnings

from skpartmi import MutualIndependenceClustering
from skpartmi._prepared import Reading, prepare
from skpartmi._tables import split_table


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def said(X, weights=None, lengths=None, **params):
    """The warnings of reading and screening a table."""
    params = MutualIndependenceClustering(**params).get_params()
    return heard(lambda: prepare(split_table(X), lengths, weights, params, Reading()))
