//! The checks on every address that a user passes in.

use crate::engine::{Piece, WORD};
use crate::hardware::ADDRESS_LIMIT;
use crate::{Error, Result};
use std::ops::Range;

/// Whether this can be the address of an aligned integer of `size` bytes, by one comparison.
#[inline(always)]
pub fn is_valid(address: usize, size: usize) -> bool {
    address
        .wrapping_sub(size)
        .rotate_right(size.trailing_zeros())
        < ADDRESS_LIMIT / size - 1
}

/// The address of an aligned word.
#[inline(always)]
pub fn word(pointer: *const usize) -> Result<usize> {
    part(pointer.cast(), WORD).map(|piece| piece.word)
}

/// An aligned integer of 1, 2, 4 or 8 bytes.
#[inline(always)]
pub fn part(pointer: *const u8, size: usize) -> Result<Piece> {
    let (address, is_integer) = (pointer.expose_provenance(), matches!(size, 1 | 2 | 4 | 8));
    match address {
        _ if is_integer && is_valid(address, size) => Ok(Piece::within_word(address, size)),
        0 => Err(Error::NullAddress),
        _ if is_integer && !address.is_multiple_of(size) => Err(Error::Misaligned),
        _ => Err(Error::BadRange),
    }
}

/// The start of `len` bytes at any alignment.
#[inline]
pub fn bytes(pointer: *const u8, len: usize) -> Result<usize> {
    match pointer.expose_provenance() {
        0 => Err(Error::NullAddress),
        address
            if address
                .checked_add(len)
                .is_none_or(|end| end > ADDRESS_LIMIT) =>
        {
            Err(Error::BadRange)
        }
        address => Ok(address),
    }
}

/// The words that hold any of these bytes.
pub fn covering(address: usize, len: usize) -> Range<usize> {
    let start = address & !(WORD - 1);
    start..if len == 0 {
        start
    } else {
        (address + len).next_multiple_of(WORD)
    }
}

/// How far up its word an integer lies, in bits.
#[inline(always)]
fn shift(piece: Piece) -> usize {
    8 * if cfg!(target_endian = "little") {
        piece.offset
    } else {
        WORD - piece.offset - piece.len
    }
}

/// The integer that this piece of `word` holds.
#[inline(always)]
pub fn extract(piece: Piece, word: usize) -> usize {
    (word >> shift(piece)) & (usize::MAX >> (8 * (WORD - piece.len)))
}

/// A word that holds this integer in the place of the piece.
#[inline(always)]
pub fn insert(piece: Piece, value: usize) -> usize {
    value << shift(piece)
}
