"""From read values back to the numbers and levels that users hold."""

import numpy as np

from .._tables import original
from ._table import Schema


def decode(values: np.ndarray, schema: Schema) -> np.ndarray:
    """Numbers in their own units, and the nearest level for each code, or None for a gap."""
    values = values + np.array(schema.origins, float) if schema.origins else values
    if not schema.is_categorical.any():
        return values
    decoded = values.astype(object)
    for j, levels in enumerate(schema.levels):
        if levels is not None:
            codes = np.nan_to_num(values[:, j].round().clip(0, len(levels) - 1), nan=-1)
            decoded[:, j] = np.fromiter([*map(original, levels), None], object)[codes.astype(int)]
    return decoded
