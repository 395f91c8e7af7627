"""Arrays that later work can use again, within a limit on their memory.

A sheet prices one note many times: for each output, and for each trial of a coupon. A key must hold
everything that its part is made from, so that no result depends on what was priced before it.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Part = TypeVar("Part")

_BYTES_OF_OBJECT = 100  # About what Python takes for an array or a container, beside its contents.


class Store:
    """The part that has gone unused for longest is dropped first."""

    def __init__(self, most_bytes: int) -> None:
        self._parts: dict[Hashable, tuple[Any, int]] = {}
        self._bytes, self._most_bytes = 0, most_bytes

    def get(self, key: Hashable, make: Callable[..., Part], *arguments: Any) -> Part:
        """The part is shared, so the caller must not change it."""
        entry = self._parts.pop(key, None)
        if entry is None:
            made = make(*arguments)
            entry = made, _size(made)
            self._bytes += entry[1]
        self._parts[key] = entry
        while self._bytes > self._most_bytes:
            self._bytes -= self._parts.pop(next(iter(self._parts)))[1]
        part: Part = entry[0]
        return part

    def clear(self) -> None:
        self._parts, self._bytes = {}, 0


def _size(part: Any) -> int:
    """A part is made of things that have `nbytes`, in tuples, lists and dictionaries."""
    if hasattr(part, "nbytes"):
        return _BYTES_OF_OBJECT + int(part.nbytes)
    if isinstance(part, dict):
        part = list(part.values())
    return _BYTES_OF_OBJECT + sum(map(_size, part)) if isinstance(part, tuple | list) else 0
