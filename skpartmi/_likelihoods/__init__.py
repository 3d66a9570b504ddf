"""Likelihoods: each scores a block of columns, and predicts new rows from it."""

from .._target._scorer import BlockModel, Likelihood, Scorer

__all__ = ["BlockModel", "Likelihood", "Scorer"]
