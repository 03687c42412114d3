"""The calls of the C library. An address is an array with an index, and a status is an exception.

Parts of words and byte ranges take an offset in bytes.
"""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, NoReturn, SupportsIndex

from . import _native, errors
from ._array import WordArray
from ._native import Transaction

if TYPE_CHECKING:
    from typing_extensions import Buffer

_WORD = 8

# The statuses that have no exception class of their own.
_WITHOUT_CLASS = {
    0: "success",
    6: "the word held another value, so nothing was written",
    35: "an address is null",
    52: "the history file could not be written",
    53: "an error that has no number of its own",
}


def _checked(tx: Transaction) -> Transaction:
    if not isinstance(tx, Transaction):
        raise TypeError(f"expected a Transaction from tm_start(), not {type(tx).__name__}")
    return tx


def tm_read(tx: Transaction, array: WordArray, index: SupportsIndex) -> int:
    """Reads a word. After Conflict the transaction is doomed: end it and run it again."""
    return _checked(tx).read(array, index)


def tm_write(tx: Transaction, array: WordArray, index: SupportsIndex, value: SupportsIndex) -> None:
    """Writes a word. No other thread sees the value before the commit."""
    _checked(tx).write(array, index, value)


def tm_commit(tx: Transaction) -> None:
    """Ends the transaction, and commits it unless it has failed. Conflict means: run it again."""
    _checked(tx).commit()


def tm_abort(tx: Transaction) -> None:
    """Ends the transaction, and discards its writes, allocations and frees."""
    _checked(tx).abort()


def tm_check(tx: Transaction) -> None:
    """Raises the reason why the transaction can no longer commit, if one is known."""
    _checked(tx).check()


def tm_retry(tx: Transaction, timeout: float | None = None) -> NoReturn:
    """Sleeps until a word that the transaction has read changes, and raises Conflict."""
    _checked(tx)._retry(timeout)


def tm_malloc(tx: Transaction, size: SupportsIndex, *, signed: bool = False) -> WordArray:
    """A zeroed array of `size` bytes, rounded up to whole words. An abort frees it."""
    size = operator.index(size)
    if size < 0:
        raise ValueError("the size of an array cannot be negative")
    array = _native.Words.__new__(WordArray, (size + _WORD - 1) // _WORD, signed, False)
    _checked(tx)._allocate(array)
    return array


def tm_free(tx: Transaction, array: WordArray | None) -> None:
    """Frees an array with the commit; any later access raises FreedError. None is ignored.

    No array needs this: its memory goes with its last reference or view.
    """
    if array is None:
        _checked(tx).check()
    else:
        _checked(tx)._free(array)


def tm_read_bytes(tx: Transaction, array: WordArray, offset: int, size: int) -> bytes:
    """Reads bytes at any offset."""
    return _checked(tx)._read_bytes(array, offset, size)


def tm_write_bytes(tx: Transaction, array: WordArray, offset: int, data: Buffer) -> None:
    """Writes bytes at any offset."""
    _checked(tx)._write_bytes(array, offset, memoryview(data).tobytes())


def nt_write_bytes(array: WordArray, offset: int, data: Buffer) -> None:
    """Writes bytes at any offset, as one write: no transaction sees only some of them."""
    _native.nt_write_bytes(array, offset, memoryview(data).tobytes())


def tm_read_u8(tx: Transaction, array: WordArray, offset: int) -> int:
    """Reads a byte."""
    return _checked(tx)._read_part(array, offset, 1)


def tm_write_u8(tx: Transaction, array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes a byte, and leaves the rest of the word alone."""
    _checked(tx)._write_part(array, offset, 1, value)


def nt_read_u8(array: WordArray, offset: int) -> int:
    """Reads a byte outside a transaction, with the barrier under every model."""
    return _native.nt_read_part(array, offset, 1)


def nt_write_u8(array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes a byte outside a transaction, and leaves the rest of the word alone."""
    _native.nt_write_part(array, offset, 1, value)


def tm_read_u16(tx: Transaction, array: WordArray, offset: int) -> int:
    """Reads 2 aligned bytes."""
    return _checked(tx)._read_part(array, offset, 2)


def tm_write_u16(tx: Transaction, array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes 2 aligned bytes, and leaves the rest of the word alone."""
    _checked(tx)._write_part(array, offset, 2, value)


def nt_read_u16(array: WordArray, offset: int) -> int:
    """Reads 2 aligned bytes outside a transaction, with the barrier under every model."""
    return _native.nt_read_part(array, offset, 2)


def nt_write_u16(array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes 2 aligned bytes outside a transaction, and leaves the rest of the word alone."""
    _native.nt_write_part(array, offset, 2, value)


def tm_read_u32(tx: Transaction, array: WordArray, offset: int) -> int:
    """Reads 4 aligned bytes."""
    return _checked(tx)._read_part(array, offset, 4)


def tm_write_u32(tx: Transaction, array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes 4 aligned bytes, and leaves the rest of the word alone."""
    _checked(tx)._write_part(array, offset, 4, value)


def nt_read_u32(array: WordArray, offset: int) -> int:
    """Reads 4 aligned bytes outside a transaction, with the barrier under every model."""
    return _native.nt_read_part(array, offset, 4)


def nt_write_u32(array: WordArray, offset: int, value: SupportsIndex) -> None:
    """Writes 4 aligned bytes outside a transaction, and leaves the rest of the word alone."""
    _native.nt_write_part(array, offset, 4, value)


def tm_strerror(status: int | errors.Error | errors.Signal) -> str:
    """The cause and the way out, for an exception or for a status that C code has returned."""
    number = status if isinstance(status, int) else status.status
    if number in _WITHOUT_CLASS:
        return _WITHOUT_CLASS[number]
    for name in errors.__all__:
        exception = getattr(errors, name)
        if vars(exception).get("status") == number:
            return _native.message(name) or str(exception.__doc__)
    return "unknown status"
