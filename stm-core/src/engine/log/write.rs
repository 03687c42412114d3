//! The writes that a transaction has buffered.
//!
//! Entries stand in program order. Writing a word again appends a new entry and retires the old
//! one. So the write-back stores each word once, in the order of the last writes, and a nested
//! abort only has to pop entries and revive those that they replaced. A chained hash table over
//! the live entries finds a word in constant time.

use super::LARGE;
use crate::engine::Bytes;
use crate::{Error, Result};

/// The position of an entry plus one, or 0 for none.
type Link = u32;

/// One buffered write.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    /// The address of the word.
    pub address: usize,
    /// The new value, of which only `bytes` count.
    pub value: usize,
    /// The word's record, which a commit looks up once and keeps here.
    pub(in crate::engine) record: *const (),
    next: Link,
    replaced: Link,
    /// The bytes that were written.
    pub bytes: Bytes,
    /// The bytes at which a write began, which tells neighbouring variables apart.
    starts: Bytes,
    live: bool,
}

impl Write {
    /// The written bytes, split into the separate writes that covered them last.
    pub fn variables(&self) -> impl Iterator<Item = Bytes> {
        let (mut rest, starts) = (self.bytes.0, self.starts.0);
        std::iter::from_fn(move || {
            (rest != 0).then(|| {
                let offset = rest.trailing_zeros();
                let continues = u32::from(rest & !starts) >> (offset + 1);
                let variable = Bytes::span(offset as usize, 1 + continues.trailing_ones() as usize);
                rest &= !variable.0;
                variable
            })
        })
    }
}

/// A map from words to buffered values, which remembers their order.
#[repr(C)]
pub struct WriteLog {
    /// `mask` while the log holds anything, and 0 while it is empty, so that a read can skip it.
    filter: usize,
    /// The start of `table`.
    heads: *mut Link,
    mask: usize,
    table: Vec<Link>,
    entries: Vec<Write>,
    was_large: bool,
}

// SAFETY: `heads` points into the vector that moves with it, and records are shared atomics.
unsafe impl Send for WriteLog {}

impl Default for WriteLog {
    fn default() -> Self {
        let mut table = Vec::new();
        Self {
            filter: 0,
            heads: table.as_mut_ptr(),
            mask: 0,
            table,
            entries: Vec::new(),
            was_large: false,
        }
    }
}

/// Keeps neighbours together, for the cache, and spreads words that lie a power of two apart.
/// The C header has a copy of this.
#[inline(always)]
fn hash(address: usize) -> usize {
    (address >> 3) ^ (address >> 13)
}

impl WriteLog {
    /// The offsets of the filter and the table, which the C header relies on.
    pub const INLINE_OFFSETS: [usize; 2] = [
        std::mem::offset_of!(Self, filter),
        std::mem::offset_of!(Self, heads),
    ];

    /// The number of entries, retired ones included: a mark for [`roll_back`](Self::roll_back).
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether nothing was written.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The last write to each word, in program order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Write> {
        self.entries.iter().filter(|write| write.live)
    }

    #[inline]
    pub(in crate::engine) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Write> {
        self.entries.iter_mut().filter(|write| write.live)
    }

    /// The first link of the word's chain, or 0 if the word was certainly not written.
    #[inline(always)]
    fn head(&self, address: usize) -> Link {
        if self.filter == 0 {
            0
        } else {
            // SAFETY: a filter other than 0 is the mask of an allocated table.
            unsafe { *self.heads.add(hash(address) & self.filter) }
        }
    }

    /// Whether the word may have been written.
    #[inline(always)]
    pub fn may_hold(&self, address: usize) -> bool {
        self.head(address) != 0
    }

    /// The last write to the word.
    #[inline]
    pub fn find(&self, address: usize) -> Option<&Write> {
        let mut link = self.head(address);
        while link != 0 {
            let write = &self.entries[link as usize - 1];
            if write.address == address {
                return Some(write);
            }
            link = write.next;
        }
        None
    }

    /// Buffers a write if there is room and its chain is empty, as it usually is.
    #[inline(always)]
    pub fn try_push(&mut self, address: usize, value: usize, bytes: Bytes) -> bool {
        let len = self.entries.len();
        if len == self.entries.capacity() {
            return false;
        }
        // SAFETY: entries have capacity only beside a table of `mask + 1` links, and there is room
        // for one more entry.
        unsafe {
            let head = self.heads.add(hash(address) & self.mask);
            if *head != 0 {
                return false;
            }
            *head = len as Link + 1;
            self.entries
                .as_mut_ptr()
                .add(len)
                .write(new_write(address, value, bytes));
            self.entries.set_len(len + 1);
        }
        self.filter = self.mask;
        true
    }

    /// Buffers a write. Entries below `mark` belong to enclosing transactions and keep their values.
    pub fn push(
        &mut self,
        address: usize,
        value: usize,
        bytes: Bytes,
        mark: usize,
        first_capacity: usize,
    ) -> Result<()> {
        if self.entries.len() == self.entries.capacity() {
            self.make_room(mark, first_capacity)?;
        }
        let mut write = new_write(address, value, bytes);
        write.replaced = self.unlink(address);
        if write.replaced != 0 {
            let old = self.entries[write.replaced as usize - 1];
            write.value = bytes.merge(value, old.value);
            write.bytes.0 |= old.bytes.0;
            write.starts.0 |= (old.starts.0 | bytes.0 << 1) & !bytes.0;
            if write.replaced as usize == self.entries.len() && self.entries.len() > mark {
                write.replaced = old.replaced;
                self.entries.pop();
            }
        }
        self.entries.push(write);
        self.link(self.entries.len() - 1);
        Ok(())
    }

    /// Undoes all writes made since the log had `mark` entries.
    pub fn roll_back(&mut self, mark: usize) {
        while self.entries.len() > mark {
            let write = self.entries[self.entries.len() - 1];
            if write.live {
                self.unlink(write.address);
                if write.replaced != 0 {
                    self.link(write.replaced as usize - 1);
                }
            }
            self.entries.pop();
        }
    }

    /// Empties the log.
    #[inline(always)]
    pub fn clear(&mut self) {
        for write in &self.entries {
            // SAFETY: there are entries only beside a table of `mask + 1` links.
            unsafe { *self.heads.add(hash(write.address) & self.mask) = 0 };
        }
        if self.entries.len() > LARGE {
            self.was_large = true;
        }
        self.entries.clear();
        self.filter = 0;
    }

    /// Frees an empty log that is large, unless it was well used since the last call.
    pub fn trim(&mut self) {
        if !std::mem::take(&mut self.was_large) && self.entries.capacity() > 2 * LARGE {
            *self = Self::default();
        }
    }

    #[inline]
    fn slot(&mut self, address: usize) -> &mut Link {
        debug_assert_eq!(self.table.len(), self.mask + 1);
        // SAFETY: callers have made room for entries, which allocates `mask + 1` links.
        unsafe { &mut *self.heads.add(hash(address) & self.mask) }
    }

    #[inline]
    fn link(&mut self, index: usize) {
        let next = std::mem::replace(self.slot(self.entries[index].address), index as Link + 1);
        let write = &mut self.entries[index];
        (write.next, write.live) = (next, true);
        self.filter = self.mask;
    }

    /// Retires the word's live entry and returns its link.
    #[inline]
    fn unlink(&mut self, address: usize) -> Link {
        let (mut previous, mut link) = (0, *self.slot(address));
        while link != 0 {
            let write = &mut self.entries[link as usize - 1];
            let next = write.next;
            if write.address == address {
                write.live = false;
                match previous {
                    0 => *self.slot(address) = next,
                    _ => self.entries[previous as usize - 1].next = next,
                }
                break;
            }
            (previous, link) = (link, next);
        }
        link
    }

    /// Drops the retired entries from `mark` on if they fill half of the log, and else doubles it.
    #[cold]
    fn make_room(&mut self, mark: usize, first_capacity: usize) -> Result<()> {
        let retired = self.entries[mark..]
            .iter()
            .filter(|write| !write.live)
            .count();
        if retired > 0 && 2 * retired >= self.entries.len() {
            self.compact(mark);
        } else {
            self.grow((2 * self.entries.len()).max(first_capacity).max(1))?;
        }
        for index in 0..self.entries.len() {
            if self.entries[index].live {
                self.link(index);
            }
        }
        Ok(())
    }

    fn compact(&mut self, mark: usize) {
        for index in mark..self.entries.len() {
            let replaced = self.entries[index].replaced as usize;
            if replaced > mark {
                self.entries[index].replaced = self.entries[replaced - 1].replaced;
            }
        }
        let mut count = 0;
        self.entries.retain(|write| {
            count += 1;
            count <= mark || write.live
        });
        self.table.fill(0);
        self.heads = self.table.as_mut_ptr();
    }

    fn grow(&mut self, capacity: usize) -> Result<()> {
        Link::try_from(capacity).map_err(|_| Error::OutOfMemory)?;
        // A sparse table keeps most reads of a small transaction on the inline path.
        let slots = (capacity * if capacity <= LARGE { 8 } else { 2 }).next_power_of_two();
        let mut table = Vec::new();
        table.try_reserve_exact(slots)?;
        self.entries
            .try_reserve_exact(capacity - self.entries.len())?;
        table.resize(slots, 0);
        self.table = table;
        (self.heads, self.mask) = (self.table.as_mut_ptr(), slots - 1);
        self.filter = 0;
        Ok(())
    }
}

#[inline(always)]
fn new_write(address: usize, value: usize, bytes: Bytes) -> Write {
    let starts = Bytes(bytes.0 & bytes.0.wrapping_neg());
    Write {
        address,
        value,
        record: std::ptr::null(),
        next: 0,
        replaced: 0,
        bytes,
        starts,
        live: true,
    }
}
