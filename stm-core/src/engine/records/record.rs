//! A word's record: its state in the low bits, and a version or an owner above them.

use super::Records;
use super::clock::{self, TICK};
use crate::engine::{Atomic, Platform};
use std::sync::atomic::Ordering::Acquire;

const STATE: usize = 3;
const EXCLUSIVE: usize = 1;
const ANONYMOUS: usize = 2;
const PRIVATE: usize = 3;

/// How far a version can be ahead of the clock. The holder of the lock ticks for its write, and also
/// for closing the clock and for legacy stores, and the clock shows none of that until the release.
const MOST_AHEAD: usize = 8 * TICK;

/// The state of one word. An owner is a number that stands for a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// Anyone may read the word.
    Shared {
        /// The time of its last write, or 0.
        version: usize,
    },
    /// A transaction is committing to it.
    Exclusive {
        /// The committing thread.
        owner: usize,
    },
    /// A non-transactional write is in progress.
    Anonymous {
        /// The writing thread.
        owner: usize,
    },
    /// One thread may use plain loads and stores, and the others' writes and transactions fail.
    Private {
        /// That thread.
        owner: usize,
    },
}

impl Record {
    #[inline(always)]
    pub(super) fn decode(raw: usize) -> Self {
        let above = raw / TICK;
        match raw & STATE {
            EXCLUSIVE => Self::Exclusive { owner: above },
            ANONYMOUS => Self::Anonymous { owner: above },
            PRIVATE => Self::Private { owner: above },
            _ => Self::Shared { version: above },
        }
    }

    #[inline(always)]
    pub(super) fn encode(self) -> usize {
        match self {
            Self::Shared { version } => version * TICK,
            Self::Exclusive { owner } => (owner * TICK) | EXCLUSIVE,
            Self::Anonymous { owner } => (owner * TICK) | ANONYMOUS,
            Self::Private { owner } => (owner * TICK) | PRIVATE,
        }
    }

    /// Whether the word is private to another thread than this one.
    #[inline]
    pub(super) fn excludes(self, thread: usize) -> bool {
        matches!(self, Self::Private { owner } if owner != thread)
    }
}

impl<P: Platform> Records<P> {
    #[inline(always)]
    pub(super) fn load_record(&self, address: usize) -> usize {
        // Acquire pairs with the Release that frees a record, which follows the write-back.
        self.platform
            .record(address)
            .map_or(0, |record| record.load(Acquire))
    }

    /// Whether a word with this record may have been written since `snapshot`, as `thread` sees it.
    #[inline(always)]
    pub(super) fn changed_since(&self, raw: usize, snapshot: usize, thread: usize) -> bool {
        if raw & STATE != 0 {
            return raw != Record::Private { owner: thread }.encode();
        }
        let age = raw.wrapping_sub(snapshot);
        // A version from before the clock wrapped can seem to lie ahead. A real one is not far
        // ahead of the clock.
        age as isize > 0
            && age
                <= clock::time(self.clock.load())
                    .wrapping_sub(snapshot)
                    .wrapping_add(MOST_AHEAD)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Bytes, Failure, Protocol, Tx, Update, WORD};
    use crate::hardware::Hardware;
    use std::sync::atomic::AtomicUsize;

    /// A reader settles, the clock opens, and a writer closes it and overwrites a word that the
    /// reader is about to check. The check comes before that writer has released the lock.
    #[test]
    fn a_version_from_a_writer_that_closed_the_clock_counts_as_new() {
        let engine = Records::new(Hardware::new().unwrap());
        let peers = [(); 3].map(|()| engine.peers().add().unwrap());
        let words = [(); 2].map(|()| AtomicUsize::new(0));
        let [read, other] = words
            .each_ref()
            .map(|word| word.as_ptr().expose_provenance());
        // SAFETY: the peers are new, and they and the words outlive the transaction.
        let (mut tx, settled) = unsafe {
            let add = |peer, address| engine.nt_update(peer, address, Update::Add(1)).unwrap();
            let mut tx = Tx::new(engine.platform(), peers[2]);
            engine.begin(&mut tx).unwrap();
            tx.read(&engine, read, Bytes::ALL).unwrap();
            add(peers[0], read);
            let settled = engine.clock.load();
            while engine.clock.load() & clock::OPEN == 0 {
                add(peers[1], other);
                add(peers[0], other);
            }
            (tx, settled)
        };
        let mut held = engine.lock();
        engine.set_records(read..read + WORD, held.tick());
        assert_eq!(engine.extend(&mut tx, settled), Err(Failure::Stale(0)));
        engine.unlock(held);
    }
}
