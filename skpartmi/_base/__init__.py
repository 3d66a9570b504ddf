"""What every other package may use: parameter checks, seeds, warnings and the stored format."""

from ._rules import is_name, resolve_seed
from ._storage import FORMAT_VERSION, Stored, keep_importable, public, reads, stored
from ._warn import warn

__all__ = [
    "FORMAT_VERSION",
    "Stored",
    "is_name",
    "keep_importable",
    "public",
    "reads",
    "resolve_seed",
    "stored",
    "warn",
]
