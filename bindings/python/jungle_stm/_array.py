"""`WordArray`."""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NoReturn, SupportsIndex

from . import _native
from ._atomic import atomic
from .errors import FreedError

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self

_MOST_SHOWN = 16


class WordArray(_native.Words, _native.Exporter):
    """A fixed number of 8-byte words that transactions share, zeroed or filled from numbers.

    `array[i]` is a transactional access inside a transaction, and a non-transactional one outside.
    `memoryview(array)` and `numpy.asarray(array)` give plain loads and stores, and ctypes takes the
    array as a pointer. With a `name`, word 3 is `name.3` in reports and histories.
    """

    __slots__ = ("__weakref__",)

    def __new__(
        cls,
        words: SupportsIndex | Iterable[SupportsIndex],
        *,
        signed: bool = False,
        name: str | None = None,
    ) -> Self:
        if isinstance(words, Iterable):
            values = list(words)
            array = super().__new__(cls, len(values), signed, True)
            array._fill(values)
        else:
            array = super().__new__(cls, operator.index(words), signed, True)
        if name is not None:
            for index in range(len(array)):
                _native.tm_label(array, index, name if len(array) == 1 else f"{name}.{index}")
        return array

    def _fill(self, values: list[SupportsIndex]) -> None:
        view = memoryview(self)
        for index, value in enumerate(values):
            try:
                view[index] = operator.index(value)
            except ValueError:
                kind = "a signed word" if self.signed else "a word, unless signed=True"
                raise OverflowError(f"the number at index {index} does not fit {kind}") from None

    @classmethod
    def from_buffer(cls, buffer: Buffer, *, signed: bool = False) -> Self:
        """An array over another object's memory: a NumPy or ctypes array, or a `bytearray`.

        The memory must be writable and contiguous, and consist of whole aligned words.
        """
        view = memoryview(buffer)
        # Colons enclose the names of a structure's fields.
        if any("O" in codes for codes in view.format.split(":")[::2]):
            raise TypeError("the buffer holds Python objects; use one of numbers, or TVars")
        return super().__new__(cls, view, signed, True)

    @atomic
    def tolist(self) -> list[int]:
        """All words as they were at one moment."""
        return [self[index] for index in range(len(self))]

    def __iter__(self) -> Iterator[int]:
        return iter(self.tolist())

    @property
    def _as_parameter_(self) -> ctypes.Array[ctypes.c_uint64]:
        return (ctypes.c_uint64 * len(self)).from_buffer(self)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a WordArray is shared, not copied; copy or pickle its tolist()")

    def __repr__(self) -> str:
        try:
            shown = [str(word) for word in memoryview(self)[:_MOST_SHOWN]]
        except FreedError:
            return f"<freed WordArray of {len(self)} words>"
        if len(self) > _MOST_SHOWN:
            shown.append(f"... {len(self) - _MOST_SHOWN} more")
        return f"WordArray([{', '.join(shown)}]{', signed=True' if self.signed else ''})"
