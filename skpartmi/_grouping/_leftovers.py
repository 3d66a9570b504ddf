"""What a regression on the covariates leaves, where that may be all that joins a group."""

import numpy as np

from .._prepared import Prepared, Residuals


def of_leftovers(
    prepared: Prepared, labels: np.ndarray, is_linear: bool, allows_for_spread: bool
) -> str | None:
    causes = np.append(
        prepared.roles.given, prepared.roles.strata if prepared.is_pooled else []
    ).astype(int)
    source = prepared.columns.describe(causes) if len(causes) else "the runs"
    for sample in prepared.samples if prepared.has_covariates else ():
        residuals = Residuals(sample, "linear" if is_linear else sample.curves, not is_linear)
        curved, uneven = residuals.doubtful(labels, allows_for_spread)
        if len(curved):
            remedy = "Cut a measurement into categories, and give codes a categorical dtype"
            return (
                f"Given {source}, an effect that is not linear is left in "
                f"{prepared.modelled.describe(curved)}, and may be all that joins them. {remedy}"
                + ("; or use likelihood='mixed'." if is_linear else ".")
            )
        if len(uneven):
            return (
                f"Given {source}, the spread still changes in "
                f"{prepared.modelled.describe(uneven)}, which may be all that joins them. Name a "
                "category in strata, not in given"
                + ("; or use likelihood='mixed'." if is_linear else ".")
            )
    return None
