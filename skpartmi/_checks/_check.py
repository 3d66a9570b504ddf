"""The list of checks, each of which sees the table as those before it have repaired it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import warn
from .._data import Roles, Table, apply_missing_policy
from ._codes import codes
from ._fills import fills, padding, ticks
from ._layout import identifiers, spaces, spellings, square, transposed
from ._orders import orders
from ._relations import depth, sums
from ._repairs import Repairs, with_blank_levels
from ._repeats import copies, replicates, survey_weights
from ._rows import second_header, straight_liners, summary_rows
from ._screen import Finding, Screen

#: Of the checks on one line, only the first that finds something speaks: it explains the others.
CHECKS: list[list[Callable[[Screen], Finding | None]]] = [
    [identifiers],
    [survey_weights],
    [spaces],
    [spellings],
    [second_header],
    [summary_rows],
    [codes],
    [ticks],
    [padding],
    [straight_liners],
    [fills],
    [orders],
    [transposed, sums, depth],
    [copies, replicates],
]
#: Enough rows to tell whether a column is mostly gaps.
_GLANCE = 32


def check_table(table: Table, missing: str, roles: Roles, **context: Any) -> tuple[Table, Repairs]:
    """The fit's own copy, and what was done to it. `context` has the other fields of `Screen`."""
    if missing == "raise":
        apply_missing_policy(table, missing)
    screen = Screen(table, roles, **context)
    repairs = Repairs()
    for line in [[square]] if square(screen) else CHECKS:  # A matrix has no rows to check.
        if finding := next(filter(None, (check(screen) for check in line)), None):
            warn(f"{finding.cause} {finding.remedy}")
            if finding.is_repair:
                screen = _repaired(screen, finding)
                repairs = Repairs(
                    [*repairs.notes, finding.cause],
                    [*repairs.gaps, *finding.gaps],
                    [*repairs.ticks, *finding.ticks],
                )
    glance = screen.read(roles.modelled, screen.rows(_GLANCE))
    gappy = roles.modelled[np.isnan(glance).mean(axis=1) > 0.5]
    table = screen.table
    if missing == "drop" or repairs.gaps or table.schema.is_categorical.any():
        table = apply_missing_policy(table, "drop" if missing == "drop" else "keep")
    return table, replace(repairs, gappy=gappy.tolist())


def _repaired(screen: Screen, finding: Finding) -> Screen:
    table = with_blank_levels(screen.table, finding.ticks)
    table = Repairs(gaps=finding.gaps, ticks=finding.ticks).mend(table)
    if finding.unordered:
        ordered = np.setdiff1d(table.schema.ordered, finding.unordered).tolist()
        table = replace(table, schema=replace(table.schema, ordered=ordered))
    screen = replace(screen, table=table)
    return screen.without(finding.rows) if len(finding.rows) else screen
