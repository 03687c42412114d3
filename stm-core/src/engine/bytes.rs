//! Parts of words, and byte ranges cut at word boundaries.

use std::ops::Range;

/// The size of a word in bytes.
pub const WORD: usize = size_of::<usize>();

/// A set of the bytes of one word. Bit `i` stands for the byte at offset `i` in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bytes(pub u8);

impl Bytes {
    /// No byte.
    pub const NONE: Self = Self(0);
    /// The whole word.
    pub const ALL: Self = Self(u8::MAX);

    /// `len` bytes from `offset` on, all within one word.
    #[inline]
    pub const fn span(offset: usize, len: usize) -> Self {
        Self((((1u32 << len) - 1) << offset) as u8)
    }

    /// Whether every byte of `other` is in this set.
    #[inline]
    pub const fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// The bits of a word's value that these bytes hold.
    #[inline]
    pub const fn mask(self) -> usize {
        // Copies the set into every byte, keeps bit i in byte i, and widens that bit to the byte.
        let spread = (self.0 as u64 * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
        let ones = ((spread + 0x7f7f_7f7f_7f7f_7f7f) >> 7) & 0x0101_0101_0101_0101;
        u64::from_le(ones * 0xff) as usize
    }

    /// These bytes of `new`, and the others of `old`.
    #[inline]
    pub const fn merge(self, new: usize, old: usize) -> usize {
        let mask = self.mask();
        (new & mask) | (old & !mask)
    }
}

/// The part of a byte range that lies in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// The address of the word.
    pub word: usize,
    /// Where the piece starts in the word.
    pub offset: usize,
    /// Its length in bytes.
    pub len: usize,
    /// Where it starts in the range.
    pub position: usize,
}

impl Piece {
    /// The piece for an access that does not cross a word boundary.
    #[inline]
    pub const fn within_word(address: usize, len: usize) -> Self {
        Self {
            word: address & !(WORD - 1),
            offset: address % WORD,
            len,
            position: 0,
        }
    }

    /// The bytes of the word that the piece covers.
    #[inline]
    pub const fn bytes(self) -> Bytes {
        Bytes::span(self.offset, self.len)
    }

    /// A word that holds this piece of `source` in its place.
    #[inline]
    pub fn gather(self, source: &[u8]) -> usize {
        let source = &source[self.position..][..self.len];
        if let Ok(whole) = source.try_into() {
            return usize::from_ne_bytes(whole);
        }
        let word = source
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | usize::from(byte));
        usize::from_le(word << (8 * self.offset))
    }

    /// Copies this piece of `word` to its place in `target`.
    #[inline]
    pub fn scatter(self, word: usize, target: &mut [u8]) {
        let target = &mut target[self.position..][..self.len];
        if let Ok(whole) = <&mut [u8; WORD]>::try_from(&mut *target) {
            *whole = word.to_ne_bytes();
            return;
        }
        let word = word.to_le() >> (8 * self.offset);
        for (index, byte) in target.iter_mut().enumerate() {
            *byte = (word >> (8 * index)) as u8;
        }
    }
}

/// Cuts `len` bytes at `address` into one piece per word. The range must not wrap around.
#[inline]
pub fn pieces(address: usize, len: usize) -> impl Iterator<Item = Piece> {
    let mut position = 0;
    std::iter::from_fn(move || {
        (position < len).then(|| {
            let at = address + position;
            let piece = Piece {
                position,
                ..Piece::within_word(at, (WORD - at % WORD).min(len - position))
            };
            position += piece.len;
            piece
        })
    })
}

/// The addresses of the words in a range that starts at a word.
#[inline]
pub fn words(range: Range<usize>) -> impl Iterator<Item = usize> {
    range.step_by(WORD)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_holds_exactly_its_bytes() {
        for set in 0..=u8::MAX {
            let expected = std::array::from_fn(|i| if set >> i & 1 == 1 { 0xff } else { 0 });
            assert_eq!(Bytes(set).mask(), usize::from_ne_bytes(expected));
        }
    }

    #[test]
    fn a_range_is_cut_at_word_boundaries() {
        let cut: Vec<_> = pieces(13, 14)
            .map(|p| (p.word, p.offset, p.len, p.position))
            .collect();
        assert_eq!(cut, [(8, 5, 3, 0), (16, 0, 8, 3), (24, 0, 3, 11)]);
    }
}
