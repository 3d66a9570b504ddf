"""What every other package may use: parameter checks, seeds, warnings and the stored format."""

from ._rules import Rule, check_rules, has_methods, integer, is_name, number, resolve_seed
from ._storage import FORMAT_VERSION, Stored, keep_importable, public, reads, stored
from ._threads import cached_property, few_threads, workers
from ._warn import quietly, warn

__all__ = [
    "FORMAT_VERSION",
    "Rule",
    "Stored",
    "cached_property",
    "check_rules",
    "few_threads",
    "has_methods",
    "integer",
    "is_name",
    "keep_importable",
    "number",
    "public",
    "quietly",
    "reads",
    "resolve_seed",
    "stored",
    "warn",
    "workers",
]
