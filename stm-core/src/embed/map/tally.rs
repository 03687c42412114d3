//! A transactional count that any number of transactions can change without a conflict.
//!
//! Each thread has a share, in a word that only it writes. The total is the sum of the shares. A
//! reader also has to notice a share that did not exist yet, so a thread's first change writes the
//! roster word too. It does so without reading it, and such writes do not conflict with each other.

use crate::Result;
use crate::raw::Handle;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// The shares are spread over this many lists.
const LISTS: usize = 4;

/// A thread asks for a review of the map's size after this many removals.
const REVIEW_EVERY: u32 = 64;

struct Share {
    thread: usize,
    /// 0 until the share's first commit. Then twice the count, which may be negative, plus 1.
    word: AtomicUsize,
    /// Counts attempts too. Only the share's thread uses it.
    removals: AtomicU32,
    next: OnceLock<Box<Share>>,
    /// Keeps the words of two threads off one cache line.
    _padding: [usize; 4],
}

fn count_of(word: usize) -> isize {
    word.cast_signed() >> 1
}

#[derive(Default)]
pub struct Tally {
    /// Writers write its first byte and readers read its second. So a transaction that does both
    /// still reads the shared word, and not its own buffered write.
    roster: AtomicUsize,
    lists: [OnceLock<Box<Share>>; LISTS],
}

impl Tally {
    fn shares(&self) -> impl Iterator<Item = &Share> {
        let lists = self.lists.iter();
        lists
            .flat_map(|head| std::iter::successors(head.get(), |share| share.next.get()))
            .map(Box::as_ref)
    }

    #[inline]
    fn share_of(&self, thread: usize) -> &Share {
        let mut link = &self.lists[thread % LISTS];
        loop {
            let share = link.get_or_init(|| {
                Box::new(Share {
                    thread,
                    word: AtomicUsize::new(0),
                    removals: AtomicU32::new(0),
                    next: OnceLock::new(),
                    _padding: [0; 4],
                })
            });
            if share.thread == thread {
                return share;
            }
            link = &share.next;
        }
    }

    /// Changes the count, and returns whether it is time to review the map's size.
    ///
    /// # Safety
    ///
    /// The tally outlives the transaction.
    #[inline]
    pub unsafe fn add(&self, handle: Handle, change: isize) -> Result<bool> {
        let share = self.share_of(handle.peer_id()?);
        // SAFETY: the caller's promise.
        unsafe {
            let word = handle.read(share.word.as_ptr())?;
            if word == 0 {
                handle.write_part(self.roster.as_ptr().cast(), 1, 1)?;
            }
            handle.write(
                share.word.as_ptr(),
                word.wrapping_add_signed(2 * change) | 1,
            )?;
        }
        let removals = (share.removals.load(Relaxed)).wrapping_add(u32::from(change < 0));
        share.removals.store(removals, Relaxed);
        Ok(change < 0 && removals.is_multiple_of(REVIEW_EVERY))
    }

    /// The count, as the transaction sees it.
    ///
    /// # Safety
    ///
    /// The tally outlives the transaction.
    pub unsafe fn total(&self, handle: Handle) -> Result<usize> {
        let mut total = 0isize;
        // SAFETY: the caller's promise.
        unsafe {
            handle.read_part(self.roster.as_ptr().cast::<u8>().add(1), 1)?;
            for share in self.shares() {
                total = total.wrapping_add(count_of(handle.read(share.word.as_ptr())?));
            }
        }
        Ok(total.cast_unsigned())
    }

    /// About what the committed count is. Relaxed: it only decides when to sweep.
    pub fn estimate(&self) -> usize {
        let counts = self
            .shares()
            .map(|share| count_of(share.word.load(Relaxed)));
        counts.fold(0, isize::wrapping_add).max(0).cast_unsigned()
    }
}
