//! One entry of the write log: a word, its new value, and which of its bytes were written.

use crate::engine::{Bytes, Platform, store};
use std::mem::offset_of;

/// The position of an entry plus one, or 0 for none.
pub(super) type Link = u32;

/// In [`Write::unusual`]: a later entry has replaced this one.
pub(super) const RETIRED: u32 = 1 << 8;

/// One buffered write. For the first write of a whole word, all is 0 but the address and value.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Write {
    /// The address of the word.
    pub address: usize,
    /// The new value, of which only [`bytes`](Self::bytes) count.
    pub value: usize,
    /// Until the log is sealed, the next entry of the chain and the entry that this one replaced.
    pub(super) next: Link,
    pub(super) replaced: Link,
    /// The bytes that were not written, and [`RETIRED`].
    pub(super) unusual: u32,
    /// The bytes at which a write began, which tells neighbouring variables apart.
    pub(super) starts: u32,
}

impl Write {
    /// The offset of a number whose low bits stand for the bytes that were not written.
    pub const UNWRITTEN_OFFSET: usize = offset_of!(Self, unusual);

    #[inline(always)]
    pub(super) fn new(address: usize, value: usize, bytes: Bytes) -> Self {
        let starts = bytes.0 & bytes.0.wrapping_neg() & !1;
        Self {
            address,
            value,
            unusual: (!bytes.0).into(),
            starts: starts.into(),
            ..Self::default()
        }
    }

    /// Takes in a later write to the same word.
    #[inline(always)]
    pub(super) fn overwrite(&mut self, value: usize, bytes: Bytes) {
        if bytes == Bytes::ALL {
            (self.value, self.unusual, self.starts) = (value, 0, 0);
            return;
        }
        let (new, others) = (Self::new(self.address, value, bytes), u32::from(!bytes.0));
        self.value = bytes.merge(value, self.value);
        self.unusual &= others;
        self.starts = new.starts | (self.starts | u32::from(bytes.0) << 1) & others;
    }

    /// The bytes that were written.
    #[inline(always)]
    pub fn bytes(&self) -> Bytes {
        Bytes(!self.unusual as u8)
    }

    /// Whether this is the last write to its word.
    #[inline(always)]
    pub fn is_live(&self) -> bool {
        self.unusual & RETIRED == 0
    }

    /// Whether this is live and covers the whole word.
    #[inline(always)]
    pub fn is_usual(&self) -> bool {
        self.unusual == 0
    }

    /// Stores the written bytes, unless a later entry has replaced this one.
    ///
    /// # Safety
    ///
    /// As for [`Platform::word`].
    #[inline(always)]
    pub(in crate::engine) unsafe fn store(&self, platform: &impl Platform) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_usual() {
                store(platform, self.address, self.value, Bytes::ALL);
            } else if self.is_live() {
                store(platform, self.address, self.value, self.bytes());
            }
        }
    }

    /// What [`WriteLog::seal`](super::WriteLog::seal) has noted.
    #[inline(always)]
    pub(in crate::engine) fn note(&self) -> usize {
        self.next as usize | (self.replaced as usize) << Link::BITS
    }

    /// The written bytes, split into the separate writes that covered them last.
    pub fn variables(&self) -> impl Iterator<Item = Bytes> {
        let (mut rest, starts) = (self.bytes().0, self.starts);
        std::iter::from_fn(move || {
            (rest != 0).then(|| {
                let offset = rest.trailing_zeros();
                let continues = (u32::from(rest) & !starts) >> (offset + 1);
                let variable = Bytes::span(offset as usize, 1 + continues.trailing_ones() as usize);
                rest &= !variable.0;
                variable
            })
        })
    }
}
