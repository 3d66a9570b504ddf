"""Signs that a file was read with the wrong options."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_SEPARATORS = {"\t": r'"\t"', ";": '";"', "|": '"|"', ",": '","', " ": r'r"\s+"'}
SPACES_REMEDY = "If its file has spaces after the separator, read it with skipinitialspace=True."


def refuse_unsplit(name: str | None, values: np.ndarray) -> None:
    """A table of one column, whose header or lines are full of one separator."""
    lines = [value.strip() for value in values[:200].tolist() if isinstance(value, str)]
    for separator, spelled in _SEPARATORS.items():
        in_name = (name or "").strip().count(separator)
        in_lines = np.median([line.count(separator) for line in lines] or [0])
        if separator == " ":  # Words have spaces too, but seldom numbers beside them.
            has_digits = np.mean([any(map(str.isdigit, line)) for line in lines] or [False]) > 0.5
            is_unsplit = in_lines >= max(in_name, 1) and has_digits and (in_name or in_lines > 1)
        else:  # With decimal commas, all but the end of each line has gone into the index.
            is_unsplit = in_lines + (in_name if in_lines or separator != "," else 0) >= 2
        if is_unsplit:
            example = name if in_name else lines[0]
            raise ValueError(
                f"X has one column, with {str(example)[:40]!r} in a single cell, as a file has "
                f"when read with the wrong separator. Read it with sep={spelled}."
            )


def refuse_lost_columns(width: int, levels: Sequence[Any]) -> None:
    """Under a title of one cell, pandas reads every field but the last as a level of the index."""
    if width == 1 and len(levels) > 2 and not any(levels):
        raise ValueError(
            f"X has one column, and an index of {len(levels)} unnamed levels, as a file has when "
            "its first line is not the header or its separator is another. Read it with skiprows= "
            "or sep=."
        )


def is_padded(texts: Sequence[Any]) -> bool:
    """Whether there are texts, and each starts with a space."""
    return len(texts) > 0 and all(isinstance(text, str) and text[:1] == " " for text in texts)
