"""Signs that a file was read with the wrong options."""

import csv
from collections.abc import Sequence
from typing import Any

import numpy as np

SPACES_REMEDY = "If its file has spaces after the separator, read it with skipinitialspace=True."


def refuse_unsplit(name: str | None, values: np.ndarray) -> None:
    """A table of one column, whose header and lines have the same number of some separator."""
    texts = [value.strip(" ") for value in values[:10].tolist() if isinstance(value, str)]
    # Words have commas and spaces too, but seldom numbers beside them.
    has_digits = bool(texts) and all(any(map(str.isdigit, text)) for text in texts)
    lines = [text for text in [name or "", *texts] if text]
    try:
        separator = csv.Sniffer().sniff("\n".join(lines), "\t;|" + ", " * has_digits).delimiter
    except csv.Error:
        return
    spelled = {"\t": r'"\t"', " ": r'r"\s+"'}.get(separator, f'"{separator}"')
    raise ValueError(
        f"X has one column, with {lines[0][:40]!r} in a single cell, as a file has when read with "
        f"the wrong separator. Read it with sep={spelled}."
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
