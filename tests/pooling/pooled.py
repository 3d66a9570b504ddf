"""Pooling of given blocks, with no search for them."""

from dataclasses import replace

import numpy as np

from skpartmi._data import Roles, read_table
from skpartmi._pooling import Call, Grouping, Source, Step
from skpartmi._tables import split_table


def read(X, schema=None):
    return read_table(split_table(X), schema)


def fit_step(X, blocks, pooling="pca", y=None, weights=None, weigh=None, lengths=None, **params):
    """The fitted step, and the pooled rows."""
    table = replace(read(X), weights=weights)
    roles = Roles.read(table.schema.columns, params.get("given"), params.get("strata"))
    defaults = {"sampler": "auto", "n_blocks": len(blocks), "min_explained_variance": None}
    params = defaults | params | {"pooling": pooling}
    return Step.fit(
        params,
        Grouping(blocks, roles, weigh),
        table,
        Source.of(table, roles, lengths, None),
        Call(X, y, True),
    )


def transform(step, X, lengths=None):
    return step.transform(X, read(X, step.schema), lengths, {})


def planted(labels, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.array(labels)
    signal = rng.standard_normal((n_rows, labels.max() + 2))[:, labels]
    X = signal * rng.uniform(0.7, 2, len(labels)) + rng.standard_normal(signal.shape)
    blocks = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels[labels >= 0])]
    return X * rng.choice([-3, 1], len(labels)) + 5, blocks
