//! What makes two states of a run the same, as a 64-bit digest that is kept up step by step.
//!
//! - **Memory** is the contents of all atomic words.
//! - **A thread** is deterministic, so it is its operations so far, its transaction's state after
//!   the last of them, and all that it has loaded since.
//! - **Real-time order** is, for each start, how many transactions each thread had ended.
//! - **What an engine keeps under a lock** follows from who took the lock, in which operation, at
//!   which value and in which order.

use std::hash::{Hash, Hasher};

use jungle_stm::engine::Tx;

use super::machine::Threads;
use super::platform::{Access, Simulator};
use crate::litmus::cursor::{Event, Kind};
use crate::litmus::program::MAX_THREADS;

/// A hash that mixes well enough to stand for what it has been fed.
#[derive(Clone, Copy, Default)]
struct Digest(u64);

impl Hasher for Digest {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            self.write_u64(u64::from_le_bytes(word));
        }
    }

    fn write_usize(&mut self, value: usize) {
        self.write_u64(value as u64);
    }

    /// A round of SplitMix64, which is a bijection of the state.
    #[inline]
    fn write_u64(&mut self, value: u64) {
        let mut mixed = (self.0 ^ value).wrapping_add(0x9e37_79b9_7f4a_7c15);
        mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        self.0 = mixed ^ mixed >> 31;
    }
}

/// The state of a transaction right after `event`, if that is all that its thread remembers.
pub fn of_transaction(event: &Event, tx: &Tx<Simulator>) -> Option<u64> {
    // These two are reported before the thread is done with them.
    if matches!(event.kind, Kind::Start | Kind::Retry) {
        return None;
    }
    let is_open = event.is_transactional && !event.kind.ends_transaction();
    let mut digest = Digest::default();
    tx.hash_state(is_open, &mut digest).then_some(digest.0)
}

#[derive(Clone, Copy, Default)]
struct Thread {
    operations: Digest,
    since: Digest,
}

#[derive(Default)]
pub struct Identity {
    threads: [Thread; MAX_THREADS],
    ended: [u16; MAX_THREADS],
    /// The exclusive or over all words of their first and their present contents.
    memory: u64,
    locking: Digest,
    /// For each thread, how many operations it has finished.
    finished: [usize; MAX_THREADS],
}

impl Identity {
    pub fn accessed(&mut self, thread: usize, access: &Access) {
        let mut word = Digest::default();
        word.write_u64(access.word.into());
        let [mut before, mut after] = [word; 2];
        access.before.hash(&mut before);
        // What a store replaces is not seen, but telling more states apart is always safe.
        self.threads[thread].since.write_u64(before.0);
        if access.changes() {
            access.after.hash(&mut after);
            self.memory ^= before.0 ^ after.0;
        }
        if access.may_take_lock() {
            (before.0, thread, self.finished[thread]).hash(&mut self.locking);
        }
    }

    /// Notes an operation, and the state of the thread's transaction after it if that is known.
    pub fn happened(&mut self, event: &Event, transaction: Option<u64>) {
        let thread = &mut self.threads[event.thread];
        (event.kind as usize, event.value).hash(&mut thread.operations);
        if event.kind == Kind::Start {
            self.ended.hash(&mut thread.operations);
        }
        if let Some(transaction) = transaction {
            thread.since = Digest(transaction);
        }
        self.ended[event.thread] += u16::from(event.kind.ends_transaction());
        self.finished[event.thread] += 1;
    }

    pub fn digest(&self, enabled: Threads) -> u64 {
        let mut digest = self.locking;
        (self.memory, enabled).hash(&mut digest);
        for thread in &self.threads {
            (thread.operations.0, thread.since.0).hash(&mut digest);
        }
        digest.0
    }
}
