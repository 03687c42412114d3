//! The writes that a transaction has buffered.
//!
//! Entries stand in program order. Writing a word again appends a new entry and retires the old
//! one. So the write-back stores each word once, in the order of the last writes, and a nested
//! abort only has to pop entries and revive those that they replaced. A chained hash table over
//! the live entries finds a word in constant time.

use super::LARGE;
use super::entry::{Link, RETIRED, Write};
use crate::engine::Bytes;
use crate::{Error, Result};
use std::mem::offset_of;

/// The most entries of a log, and the base above which its table is wiped. Their sum fits a link.
const HALF_OF_LINKS: usize = Link::MAX as usize / 2;

/// Keeps neighbours together, for the cache, and spreads words that lie a power of two apart. The
/// C header has a copy of this.
#[inline(always)]
fn hash(address: usize) -> usize {
    (address >> 3) ^ (address >> 13)
}

/// A map from words to buffered values, which remembers their order.
#[repr(C)]
pub struct WriteLog {
    len: usize,
    /// The entries that inline writes may fill: at most the capacity, and 0 while they are switched off.
    room: usize,
    /// The start of `storage`, of which `len` entries are initialized.
    entries: *mut Write,
    /// The start of `table`, which has `mask + 1` links whenever `storage` has any capacity.
    heads: *mut Link,
    mask: usize,
    /// Added to each link in the table. Raising it empties the table without touching it.
    base: usize,
    /// Whether some entry may be partial or retired.
    is_mixed: bool,
    /// These own the memory. The length of `storage` is 0 outside `grow`.
    storage: Vec<Write>,
    table: Vec<Link>,
}

// SAFETY: the pointers point into the vectors that move with them.
unsafe impl Send for WriteLog {}

impl Default for WriteLog {
    fn default() -> Self {
        let (mut storage, mut table) = (Vec::new(), Vec::new());
        Self {
            len: 0,
            room: 0,
            entries: storage.as_mut_ptr(),
            heads: table.as_mut_ptr(),
            mask: 0,
            base: 0,
            is_mixed: false,
            storage,
            table,
        }
    }
}

impl WriteLog {
    /// The offsets of the fields that the C header relies on.
    pub const INLINE_OFFSETS: [usize; 6] = [
        offset_of!(Self, len),
        offset_of!(Self, room),
        offset_of!(Self, entries),
        offset_of!(Self, heads),
        offset_of!(Self, mask),
        offset_of!(Self, base),
    ];

    /// The number of entries, retired ones included: a mark for [`roll_back`](Self::roll_back).
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether nothing was written.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// All entries in program order, retired ones included.
    #[inline(always)]
    pub fn entries(&self) -> &[Write] {
        // SAFETY: that many entries are initialized.
        unsafe { std::slice::from_raw_parts(self.entries, self.len) }
    }

    #[inline(always)]
    fn entries_mut(&mut self) -> &mut [Write] {
        // SAFETY: that many entries are initialized.
        unsafe { std::slice::from_raw_parts_mut(self.entries, self.len) }
    }

    /// The last write to each word, in program order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Write> {
        self.entries().iter().filter(|write| write.is_live())
    }

    /// The head of the word's chain, if the log has any capacity.
    #[inline(always)]
    fn head(&self, address: usize) -> *mut Link {
        self.heads.wrapping_add(hash(address) & self.mask)
    }

    #[inline(always)]
    fn first_link(&self, address: usize) -> Link {
        if self.is_empty() {
            return 0;
        }
        // SAFETY: a log with entries has capacity.
        unsafe { *self.head(address) }.saturating_sub(self.base as Link)
    }

    #[inline(always)]
    fn set_first_link(&mut self, address: usize, link: Link) -> Link {
        assert!(!self.is_empty());
        // SAFETY: a log with entries has capacity.
        unsafe { self.head(address).replace(self.base as Link + link) }
            .saturating_sub(self.base as Link)
    }

    /// The last write to the word.
    #[inline(always)]
    pub fn find(&self, address: usize) -> Option<&Write> {
        let mut link = self.first_link(address);
        while link != 0 {
            let write = &self.entries()[link as usize - 1];
            if write.address == address {
                return Some(write);
            }
            link = write.next;
        }
        None
    }

    /// Switches the twins of [`try_push`](Self::try_push), in the C header and in assembly, on or off.
    #[inline]
    pub fn allow_inline(&mut self, allowed: bool) {
        self.room = if allowed { self.storage.capacity() } else { 0 };
    }

    /// Buffers a write if there is room and its chain is empty, as it usually is.
    #[inline(always)]
    pub fn try_push(&mut self, address: usize, value: usize, bytes: Bytes) -> bool {
        let (len, base, head) = (self.len, self.base, self.head(address));
        // SAFETY: a log with room has capacity, for this entry too.
        unsafe {
            if len == self.storage.capacity() || *head as usize > base {
                return false;
            }
            self.entries
                .add(len)
                .write(Write::new(address, value, bytes));
            *head = (base + len + 1) as Link;
        }
        self.len = len + 1;
        if bytes != Bytes::ALL {
            self.is_mixed = true;
        }
        true
    }

    /// Takes a write into the last entry, if that is the word's and is not below `mark`. The last
    /// entry is live, and the order stays as it is.
    #[inline(always)]
    pub fn try_overwrite(
        &mut self,
        address: usize,
        value: usize,
        bytes: Bytes,
        mark: usize,
    ) -> bool {
        match &mut self.entries_mut()[mark..] {
            [.., last] if last.address == address => last.overwrite(value, bytes),
            _ => return false,
        }
        true
    }

    /// Buffers a write. Entries below `mark` belong to enclosing transactions and keep their values.
    #[inline]
    pub fn push(
        &mut self,
        address: usize,
        value: usize,
        bytes: Bytes,
        mark: usize,
        first_capacity: usize,
    ) -> Result<()> {
        if self.try_overwrite(address, value, bytes, mark) {
            return Ok(());
        }
        if self.len == self.storage.capacity() {
            self.make_room(mark, first_capacity)?;
        }
        let (mut write, replaced) = (Write::new(address, value, bytes), self.unlink(address));
        self.is_mixed |= replaced != 0 || bytes != Bytes::ALL;
        if replaced != 0 {
            write = Write {
                replaced,
                ..self.entries()[replaced as usize - 1]
            };
            write.overwrite(value, bytes);
        }
        // SAFETY: there is room for one more entry.
        unsafe { self.entries.add(self.len).write(write) };
        self.len += 1;
        self.link(self.len - 1);
        Ok(())
    }

    /// Undoes all writes made since the log had `mark` entries.
    pub fn roll_back(&mut self, mark: usize) {
        while self.len > mark {
            let write = self.entries()[self.len - 1];
            if write.is_live() {
                self.unlink(write.address);
                if write.replaced != 0 {
                    self.link(write.replaced as usize - 1);
                }
            }
            self.len -= 1;
        }
    }

    /// Prepares the log for its write-back: keeps a note for each entry in place of its links.
    /// Returns whether all entries are usual, or `None` if a note is missing.
    ///
    /// Afterwards the log can only be sealed again, gone through in order, and emptied.
    #[inline(always)]
    pub(in crate::engine) fn seal(
        &mut self,
        note: impl Fn(usize) -> Option<usize>,
    ) -> Option<bool> {
        let mut unusual = 0;
        for write in self.entries_mut() {
            let note = note(write.address)?;
            unusual |= write.unusual;
            (write.next, write.replaced) = (note as Link, (note >> Link::BITS) as Link);
        }
        Some(unusual == 0)
    }

    /// Empties the log.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.clear_simple();
        self.is_mixed = false;
        if self.base > HALF_OF_LINKS {
            self.wipe_table();
        }
    }

    /// Whether all entries are live and whole, and [`clear_simple`](Self::clear_simple) will do.
    #[inline(always)]
    pub(in crate::engine) fn is_simple(&self) -> bool {
        !self.is_mixed && self.base + self.len <= HALF_OF_LINKS
    }

    /// Empties a log that [is simple](Self::is_simple).
    #[inline(always)]
    pub(in crate::engine) fn clear_simple(&mut self) {
        self.base += std::mem::take(&mut self.len);
    }

    #[cold]
    fn wipe_table(&mut self) {
        self.table.fill(0);
        (self.heads, self.base) = (self.table.as_mut_ptr(), 0);
    }

    /// Frees an empty log that is large, unless it was well used since the last call.
    pub fn trim(&mut self) {
        if self.storage.capacity() > 2 * LARGE
            // SAFETY: `grow` has initialized this entry, which is unused. A write gives it an address.
            && unsafe { self.entries.add(LARGE).replace(Write::default()) }.address == 0
        {
            *self = Self::default();
        }
    }

    #[inline(always)]
    fn link(&mut self, index: usize) {
        let next = self.set_first_link(self.entries()[index].address, index as Link + 1);
        let write = &mut self.entries_mut()[index];
        write.next = next;
        write.unusual &= !RETIRED;
    }

    /// Retires the word's live entry and returns its link.
    #[inline(always)]
    fn unlink(&mut self, address: usize) -> Link {
        let (mut previous, mut link) = (0, self.first_link(address));
        while link != 0 {
            let write = &mut self.entries_mut()[link as usize - 1];
            let next = write.next;
            if write.address == address {
                write.unusual |= RETIRED;
                match previous {
                    0 => _ = self.set_first_link(address, next),
                    _ => self.entries_mut()[previous as usize - 1].next = next,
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
        let retired = self.entries()[mark..]
            .iter()
            .filter(|write| !write.is_live())
            .count();
        if retired > 0 && 2 * retired >= self.len {
            self.compact(mark);
        } else {
            self.grow((2 * self.len).max(first_capacity).max(1))?;
        }
        for index in 0..self.len {
            if self.entries()[index].is_live() {
                self.link(index);
            }
        }
        Ok(())
    }

    fn compact(&mut self, mark: usize) {
        let entries = self.entries_mut();
        for index in mark..entries.len() {
            let replaced = entries[index].replaced as usize;
            if replaced > mark {
                entries[index].replaced = entries[replaced - 1].replaced;
            }
        }
        let mut kept = mark;
        for index in mark..entries.len() {
            entries[kept] = entries[index];
            kept += usize::from(entries[index].is_live());
        }
        self.len = kept;
        self.wipe_table();
    }

    fn grow(&mut self, capacity: usize) -> Result<()> {
        if capacity > HALF_OF_LINKS {
            return Err(Error::OutOfMemory);
        }
        // A sparse table keeps most accesses of a small transaction on the inline path.
        let slots = (capacity * if capacity <= LARGE { 16 } else { 2 }).next_power_of_two();
        let mut table = Vec::new();
        table.try_reserve_exact(slots)?;

        // SAFETY: that many entries are initialized.
        unsafe { self.storage.set_len(self.len) };
        let grown = self.storage.try_reserve_exact(capacity - self.len);
        if grown.is_ok() && self.len <= LARGE && self.storage.capacity() > LARGE {
            self.storage.resize(LARGE + 1, Write::default());
        }
        self.storage.clear();
        self.entries = self.storage.as_mut_ptr();
        grown?;
        table.resize(slots, 0);
        self.table = table;
        (self.heads, self.mask) = (self.table.as_mut_ptr(), slots - 1);

        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_write_outlives_its_transaction_when_the_base_starts_over() {
        let mut log = WriteLog {
            base: HALF_OF_LINKS - 3,
            ..WriteLog::default()
        };
        for round in 1..6 {
            log.push(8 * round, round, Bytes::ALL, 0, 16).unwrap();
            let found: Vec<_> = (1..6).filter(|word| log.find(8 * word).is_some()).collect();
            assert_eq!(found, [round]);
            log.clear();
        }
        assert_eq!(log.base, 1);
    }
}
