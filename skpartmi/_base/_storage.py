"""Pickling as plain data under a format version, so that later releases can read it.

A stored estimator names no private class or module. Each internal dataclass is written as a
dictionary of its fields under the tag that `stored` gave it; caches are left out. A new field
needs a default. For any other change, give the class a new tag, and the old tag a function that
`reads` it in `_legacy`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

FORMAT_VERSION = 4

_TAG, _VERSION = "skpartmi_kind", "_format_version"
_READERS: dict[str, Callable[..., Any]] = {}
_TAGS: dict[type, str] = {}

Class = TypeVar("Class", bound=type)
Reader = TypeVar("Reader", bound=Callable[..., Any])


def reads(tag: str) -> Callable[[Reader], Reader]:
    """Register the function that rebuilds an object from the fields stored under a tag."""

    def register(reader: Reader) -> Reader:
        _READERS[tag] = reader
        return reader

    return register


def stored(tag: str) -> Callable[[Class], Class]:
    """Store a dataclass as its fields under this tag, which must never mean anything else."""

    def register(kind: Class) -> Class:
        _TAGS[kind] = tag
        return reads(tag)(kind)

    return register


def public(module: str) -> Callable[[Class], Class]:
    """Have pickles name a class by the public module that exports it, wherever it is defined."""

    def rename(kind: Class) -> Class:
        kind.__module__ = module
        return kind

    return rename


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        packed = {field.name: _pack(getattr(value, field.name)) for field in fields(value)}
        return {_TAG: _TAGS[type(value)]} | packed
    return [*map(_pack, value)] if type(value) is list else value


def _unpack(value: Any) -> Any:
    if type(value) is dict and _TAG in value:
        return _READERS[value[_TAG]](**{k: _unpack(v) for k, v in value.items() if k != _TAG})
    return [*map(_unpack, value)] if type(value) is list else value


class Stored:
    """Mixin that stores an object's attributes in the versioned format."""

    def __getstate__(self) -> dict[str, Any]:
        state = {name: _pack(value) for name, value in vars(self).items()}
        return state | {_VERSION: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This object was saved in format {version} by a later skpartmi; this one reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skpartmi."
            )
        vars(self).update({name: _unpack(value) for name, value in state.items()})
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        """Add the attributes that an object stored in this format lacks."""
