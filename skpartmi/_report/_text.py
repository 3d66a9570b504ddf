"""A report as text for a terminal, and as tables for a notebook."""

from collections.abc import Sequence
from html import escape
from textwrap import TextWrapper

_WIDTH = 88
#: Classes under which MathJax 2 and 3 leave a dollar sign alone.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class Report(str):
    """Text that a prompt shows as it would be printed, and a notebook as tables."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def lay_out(
    sentences: list[str], groups: list[list[str]], notes: list[str], levels: list[list[str]]
) -> Report:
    """The first row of a table is its header. Only a notebook shows the table of levels."""
    lines = [*_wrap(sentences), ""]
    for row in groups:
        widths = [max(len(title), 5) for title in groups[0][:-1]]
        start = "".join(f"{cell:>{width}}  " for cell, width in zip(row[:-1], widths, strict=True))
        lines += _wrap(row[-1:], start) or [start]
    report = Report("\n".join([*lines, "", *_wrap(notes)]))
    parts = [_paragraph(sentences), _table(groups), _paragraph(notes), _table(levels)]
    report._html = f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'
    return report


def _wrap(sentences: list[str], start: str = "") -> list[str]:
    """A name such as HLA-DRA stays whole, so that a search finds it."""
    wrapper = TextWrapper(_WIDTH, start, " " * len(start), break_on_hyphens=False)
    return [line for sentence in sentences for line in wrapper.wrap(sentence)]


def _paragraph(sentences: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, sentences))}</p>" if sentences else ""


def _table(rows: list[list[str]]) -> str:
    if not rows:
        return ""
    body = "".join(_row(row, "td") for row in rows[1:])
    return f"<table><thead>{_row(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def _row(cells: Sequence[str], tag: str) -> str:
    """Figures, and last of all words."""
    sides = ["right"] * (len(cells) - 1) + ["left"]
    tagged = (
        f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
        for cell, side in zip(cells, sides, strict=True)
    )
    return f"<tr>{''.join(tagged)}</tr>"
