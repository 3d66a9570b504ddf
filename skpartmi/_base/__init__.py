"""What every other package may use: parameter checks, seeds, warnings and the stored format."""

from ._rules import (
    Rule,
    TooWideError,
    check_rules,
    has_methods,
    integer,
    is_name,
    number,
    resolve_seed,
)
from ._storage import FORMAT_VERSION, Stored, public, reads, stored
from ._threads import cached_property, few_threads, workers
from ._warn import NotConvergedWarning, SkpartmiWarning, quietly, warn

__all__ = [
    "FORMAT_VERSION",
    "NotConvergedWarning",
    "Rule",
    "SkpartmiWarning",
    "Stored",
    "TooWideError",
    "cached_property",
    "check_rules",
    "few_threads",
    "has_methods",
    "integer",
    "is_name",
    "number",
    "public",
    "quietly",
    "reads",
    "resolve_seed",
    "stored",
    "warn",
    "workers",
]
