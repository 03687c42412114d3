//! The addresses that a transaction has read.

use super::LARGE;
use crate::Result;
use crate::engine::WORD;

/// The words that a transaction has read, oldest first. A word may appear more than once.
#[repr(C)]
pub struct ReadLog {
    /// Where the next address goes. Everything in `storage` below it is initialized.
    cursor: *mut usize,
    /// The end of `storage`'s capacity.
    limit: *mut usize,
    /// Owns the memory. Its length is 0 outside `make_room`.
    storage: Vec<usize>,
}

// SAFETY: the pointers point into the vector that moves with them.
unsafe impl Send for ReadLog {}

impl Default for ReadLog {
    fn default() -> Self {
        let mut storage = Vec::new();
        let start = storage.as_mut_ptr();
        Self {
            cursor: start,
            limit: start,
            storage,
        }
    }
}

impl ReadLog {
    /// The offsets of the cursor and the limit, which the C header relies on.
    pub const INLINE_OFFSETS: [usize; 2] = [
        std::mem::offset_of!(Self, cursor),
        std::mem::offset_of!(Self, limit),
    ];

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        (self.cursor.addr() - self.storage.as_ptr().addr()) / WORD
    }

    /// How many more entries fit.
    pub fn room(&self) -> usize {
        (self.limit.addr() - self.cursor.addr()) / WORD
    }

    /// Whether nothing was read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entries.
    #[inline]
    pub fn as_slice(&self) -> &[usize] {
        // SAFETY: everything below the cursor was written by `try_push` or its twin in the header.
        unsafe { std::slice::from_raw_parts(self.storage.as_ptr(), self.len()) }
    }

    /// Adds an address unless the log is full.
    #[inline(always)]
    pub fn try_push(&mut self, address: usize) -> bool {
        let cursor = self.cursor;
        if cursor == self.limit {
            return false;
        }
        // SAFETY: the cursor is below the end of the vector's capacity.
        unsafe {
            cursor.write(address);
            self.cursor = cursor.add(1);
        }
        true
    }

    /// Makes room for one more entry. Those from `fixed` on may be merged with their duplicates,
    /// which keeps a transaction that polls a few words from growing without end.
    #[cold]
    pub fn make_room(&mut self, fixed: usize, first_capacity: usize) -> Result<()> {
        // SAFETY: everything below the cursor is initialized.
        unsafe { self.storage.set_len(self.len()) };
        let capacity = self.storage.capacity();
        if capacity >= LARGE {
            drop_repeats(&mut self.storage, fixed);
        }
        let len = self.storage.len();
        let wanted = (2 * len).max(first_capacity).max(1);
        let grown = if wanted > capacity {
            self.storage.try_reserve(wanted - len)
        } else {
            Ok(())
        };
        if len <= LARGE && self.storage.capacity() > LARGE {
            self.storage.resize(LARGE + 1, 0);
        }
        self.storage.clear();
        let start = self.storage.as_mut_ptr();
        self.cursor = start.wrapping_add(len);
        self.limit = start.wrapping_add(self.storage.capacity());
        Ok(grown?)
    }

    /// Forgets all but the first `len` entries.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.cursor = self.storage.as_mut_ptr().wrapping_add(len.min(self.len()));
    }

    /// Empties the log.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.cursor = self.storage.as_mut_ptr();
    }

    /// Frees an empty log that is large, unless it was well used since the last call.
    pub fn trim(&mut self) {
        // SAFETY: `make_room` has initialized this entry, which is unused. A read overwrites it.
        if self.storage.capacity() > 2 * LARGE && unsafe { self.cursor.add(LARGE).replace(0) } == 0
        {
            *self = Self::default();
        }
    }
}

/// Removes, in linear time, the entries from `fixed` on that repeat a recent one.
fn drop_repeats(entries: &mut Vec<usize>, fixed: usize) {
    let mut recent = [0; 256];
    let mut index = 0;
    entries.retain(|&address| {
        let slot = &mut recent[address / WORD % 256];
        index += 1;
        index <= fixed || std::mem::replace(slot, address) != address
    });
}
