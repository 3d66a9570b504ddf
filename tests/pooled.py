"""Pooling of given blocks, with no search for them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from skpartmi import MutualIndependenceClustering
from skpartmi._data import Roles, read_table
from skpartmi._pooling import Call, PoolingSource, Step
from skpartmi._prepared import Reading, prepare_table
from skpartmi._tables import split_table


class Fitted:
    """A step, with the preparation that its rows go through."""

    def __init__(self, step, preparation):
        self.step = step
        self.preparation = preparation

    def __getattr__(self, name):
        return getattr(self.step, name)

    def inverse_transform(self, pooled, covariates=None):
        return self.step.inverse_transform(pooled, covariates, self.preparation)


def read(X, schema=None):
    return read_table(split_table(X), schema)


def fit_step(X, blocks, pooling="pca", y=None, weights=None, lengths=None, **params):
    """The fitted step, and the pooled rows."""
    table = replace(read(X), weights=weights)
    roles = Roles.read(table.schema.columns, params.get("given"), params.get("strata"))
    params = MutualIndependenceClustering(pooling=pooling, **params).get_params(deep=False)
    prepared = prepare_table(table, roles, lengths, params, Reading())
    result = SimpleNamespace(separates=False)
    step, pooled = Step.fit(
        PoolingSource(prepared, pooling), result, blocks, params, Call(X, y, True)
    )
    return Fitted(step, prepared.preparation), pooled


def transform(step, X, lengths=None):
    return step.transform(X, read(X, step.schema), lengths, step.preparation, {})


def planted(labels, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.array(labels)
    signal = rng.standard_normal((n_rows, labels.max() + 2))[:, labels]
    X = signal * rng.uniform(0.7, 2, len(labels)) + rng.standard_normal(signal.shape)
    blocks = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels[labels >= 0])]
    return X * rng.choice([-3, 1], len(labels)) + 5, blocks
