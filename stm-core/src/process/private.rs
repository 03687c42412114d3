//! Privatizing and publishing, and the ranges that a thread owns.
//!
//! A thread's words become shared again when it exits or frees them in a transaction. Otherwise
//! they would stay unusable after `malloc` has handed them out anew.

use super::address;
use super::nontx::active;
use super::runtime::Runtime;
use super::settings::{GLOBAL_LOCK, RECORDING};
use super::thread::Thread;
use super::transaction::Transaction;
use crate::engine::{Activity, Record, WORD, words};
use crate::hardware::spare;
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::ops::Range;

/// Disjoint ranges of addresses, each stored as its start and its end.
#[derive(Default)]
pub struct Ranges(BTreeMap<usize, usize>);

impl Ranges {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn insert(&mut self, range: Range<usize>) {
        self.remove(range.clone(), drop);
        self.0.insert(range.start, range.end);
    }

    /// Removes a range, and passes the parts of it that were there to `removed`.
    fn remove(&mut self, range: Range<usize>, mut removed: impl FnMut(Range<usize>)) {
        while let Some((&start, &end)) = self
            .0
            .range(..range.end)
            .next_back()
            .filter(|&(_, &end)| end > range.start)
        {
            self.0.remove(&start);
            if start < range.start {
                self.0.insert(start, range.start);
            }
            if end > range.end {
                self.0.insert(range.end, end);
            }
            removed(start.max(range.start)..end.min(range.end));
        }
    }
}

/// Checks the arguments and runs `change` on the words, unless there are none.
fn with_words(
    address: *const u8,
    len: usize,
    change: impl FnOnce(&Thread, usize, Range<usize>) -> Result<()>,
) -> Result<()> {
    address::part(address, WORD)?;
    let range = address::covering(address::bytes(address, len)?, len);
    spare::stock()?;
    active(|thread| match thread.active_mode(Activity::IN_NT_ACCESS) {
        mode if mode & GLOBAL_LOCK != 0 => Err(Error::Unsupported),
        _ if range.is_empty() => Ok(()),
        mode => change(thread, mode, range),
    })
}

/// Makes the words that hold `len` bytes from an aligned address private to this thread, which may
/// then use plain loads and stores on them. Other threads' transactions and writes on them fail.
///
/// Either all words become private or none.
pub fn privatize(address: *const u8, len: usize) -> Result<()> {
    with_words(address, len, |thread, _, range| {
        thread
            .runtime
            .records
            .privatize(thread.peer, range.clone())?;
        // SAFETY: this is the thread, and the reference ends here.
        unsafe { thread.transaction() }.private.insert(range);
        Ok(())
    })
}

/// Makes words that are private to this thread shared again: either all or none.
///
/// # Safety
///
/// The memory is allocated, since a recorder reads it.
pub unsafe fn publish(address: *const u8, len: usize) -> Result<()> {
    with_words(address, len, |thread, mode, range| {
        let (runtime, id) = (thread.runtime, thread.peer.id());
        if mode & RECORDING != 0 {
            for word in words(range.clone())
                .filter(|&word| runtime.records.inspect(word) == Record::Private { owner: id })
            {
                // SAFETY: the caller's promise.
                unsafe { runtime.recorder.published(runtime, id, word) };
            }
        }
        runtime.records.publish(thread.peer, range.clone())?;
        // SAFETY: this is the thread, and the reference ends here.
        unsafe { thread.transaction() }.private.remove(range, drop);
        Ok(())
    })
}

/// The state of a word's record at this moment.
///
/// While no other thread is in a transaction, a write may leave its word's version as it is. The
/// first call of this ends that, at some cost in speed.
pub fn inspect(address: *const usize) -> Result<Record> {
    let runtime = Runtime::get()?;
    match runtime.settings.mode() & GLOBAL_LOCK {
        0 => {
            let word = address::word(address)?;
            let record_all = || runtime.records.record_all_writes();
            match Thread::peek(runtime) {
                Some(thread) => thread.excluding_handlers(record_all),
                None => record_all(),
            }
            Ok(runtime.records.inspect(word))
        }
        _ => Err(Error::Unsupported),
    }
}

impl Transaction {
    /// Publishes the private words in the blocks that the transaction has freed.
    #[cold]
    pub(super) fn publish_freed(&mut self) {
        for garbage in self
            .reclaimer
            .tentative_garbage()
            .iter()
            .filter(|garbage| garbage.size != 0)
        {
            let block = address::covering(garbage.address, garbage.size);
            _ = spare::stock();
            self.private.remove(block, |range| {
                _ = self.runtime.records.publish(self.tx.peer(), range)
            });
        }
    }

    pub(super) fn publish_all(&mut self) {
        self.private.remove(0..usize::MAX, |range| {
            _ = self.runtime.records.publish(self.tx.peer(), range)
        });
    }
}
