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
/// for legacy stores, and the clock shows none of that until the release.
const MOST_AHEAD: usize = 8 * TICK;

/// The state of one word. An owner is a number that stands for a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// Anyone may read the word.
    Shared {
        /// The time of its last write outside a quiet time, or 0.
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
