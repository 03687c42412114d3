//! The `tagged` engine: plain non-transactional reads, and wait-free non-transactional writes.
//!
//! # The protocol
//!
//! A variable is a cell of two words: its value, and a tag that names the last non-transactional
//! write by its thread and that thread's count of writes. Such a write is one store of both.
//! Transactions run one at a time and leave tags alone, so while one runs, a cell is unchanged
//! exactly as long as its tag is.
//!
//! - **A read** loads the cell and then checks the tags of all earlier reads.
//! - **A commit** loads the cells that it writes but has not read, and then checks all tags. If
//!   they hold, there was a moment between the two passes at which all held together, and the
//!   transaction takes effect there. It then replaces each value by a compare-and-swap. Where that
//!   fails, a later write has already overwritten it.
//! - **A dependent read** waits for a commit that has begun its first pass, because the read that
//!   gave its address may have seen a write that counts as later than that commit.

use super::lock::Lock;
use super::tx::Hold;
use super::{
    Atomic, Bytes, Counter, Failure, Fault, Peer, Platform, Protocol, Tx, Update, Watch, WriteLog,
};
use crate::{Error, ReadKind, Result};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::task::Waker;

/// The low bits of a tag, which count its thread's writes. A stale read could pass for valid only
/// if its transaction stayed open while one thread made 2^48 writes: days, at one a nanosecond.
const COUNT_BITS: u32 = 48;

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Contents {
    /// The variable's value. It comes first, so it is the word at the cell's address.
    pub value: usize,
    /// The last non-transactional write, or 0.
    pub tag: usize,
}

/// A platform that can access both words of a cell in one step.
///
/// # Safety
///
/// Each address must be that of a cell, aligned to its size, which the platform can access.
#[allow(clippy::missing_safety_doc)]
pub trait WidePlatform: Platform {
    /// Loads a cell, with `SeqCst` order.
    unsafe fn load_cell(&self, address: usize) -> Contents;

    /// Stores a cell, with `Release` order.
    unsafe fn store_cell(&self, address: usize, contents: Contents);

    /// Stores `new`, with `SeqCst` order, if the cell holds `old`.
    unsafe fn replace_cell(&self, address: usize, old: Contents, new: Contents);
}

/// The state of the `tagged` engine. Its addresses are those of cells, and are accessed whole.
#[repr(align(128))]
pub struct Tagged<P: WidePlatform> {
    lock: Lock<P>,
    platform: P,
}

impl<P: WidePlatform> Tagged<P> {
    /// An engine with no transaction running.
    pub fn new(platform: P) -> Self {
        Self {
            lock: Lock::new(),
            platform,
        }
    }

    pub(crate) fn big_lock(&self) -> &Lock<P> {
        &self.lock
    }

    /// The words of the lock and of its phase.
    pub fn lock_words(&self) -> [&P::Atomic; 2] {
        [&self.lock.owner, &self.lock.phase]
    }

    /// Notes the tag that a cell had when the transaction first loaded it.
    fn remember(&self, seen: &mut WriteLog, address: usize, tag: usize) -> Result<()> {
        if seen.find(address).is_some() {
            return Ok(());
        }
        let capacity = self.platform.limits().log_capacity;
        seen.push(address, tag, Bytes::ALL, 0, capacity)
    }

    /// Fails if a cell has been written since the transaction first loaded it.
    unsafe fn validate(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        // SAFETY: the caller's promise.
        let tag = |address| unsafe { self.platform.load_cell(address) }.tag;
        if tx.seen.iter().all(|seen| tag(seen.address) == seen.value) {
            return Ok(());
        }
        // Tags are kept for the whole transaction, so the conflict has to reach its outermost level.
        tx.contention.conflicts = u32::MAX;
        Err(Failure::Stale(0))
    }

    /// Finds a moment at which no cell that the transaction reads or writes has changed.
    unsafe fn find_commit_point(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        for write in tx.writes.iter() {
            if tx.seen.find(write.address).is_none() {
                // SAFETY: the caller's promise.
                let tag = unsafe { self.platform.load_cell(write.address) }.tag;
                self.remember(&mut tx.seen, write.address, tag)?;
            }
        }
        if self.platform.has(Fault::NoCommitValidation) {
            return Ok(());
        }
        // SAFETY: the caller's promise.
        unsafe { self.validate(tx) }
    }

    unsafe fn write_back(&self, tx: &Tx<P>) {
        for write in tx.writes.iter() {
            let seen_tag = tx.seen.find(write.address).map(|seen| seen.value);
            // SAFETY: the caller's promise.
            unsafe {
                let old = self.platform.load_cell(write.address);
                let value = write.bytes().merge(write.value, old.value);
                let new = Contents { value, ..old };
                if self.platform.has(Fault::StoreForCas) {
                    self.platform.store_cell(write.address, new);
                } else if seen_tag == Some(old.tag) {
                    self.platform.replace_cell(write.address, old, new);
                }
            }
        }
    }
}

impl<P: WidePlatform> Protocol<P> for Tagged<P> {
    fn platform(&self) -> &P {
        &self.platform
    }

    fn begin(&self, tx: &mut Tx<P>) -> Result<()> {
        // With the fence in `release`, keeps the thread's plain accesses on their side of the
        // transaction.
        self.platform.fence(SeqCst);
        self.lock.take(&self.platform, tx.thread)?;
        tx.leave_fast_path();
        tx.take_hold(Hold::Lease(u64::MAX));
        Ok(())
    }

    unsafe fn load(&self, tx: &mut Tx<P>, address: usize) -> Result<usize, Failure> {
        // SAFETY: the caller's promise.
        let contents = unsafe { self.platform.load_cell(address) };
        if !self.platform.has(Fault::NoReadValidation) {
            // SAFETY: the caller's promise.
            unsafe { self.validate(tx) }?;
        }
        self.remember(&mut tx.seen, address, contents.tag)?;
        tx.log_read(&self.platform, address)?;
        Ok(contents.value)
    }

    unsafe fn admit_write(&self, _tx: &mut Tx<P>, _address: usize) -> Result<(), Failure> {
        Ok(())
    }

    unsafe fn commit(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        // A transaction that only read takes effect at its last read.
        if tx.writes.is_empty() {
            return Ok(());
        }
        self.lock.next_phase();
        // Pairs with the fence in `nt_read`: whoever has seen a write that the loads below miss
        // sees the odd phase.
        self.platform.fence(SeqCst);
        // SAFETY: the caller's promise.
        let result = unsafe { self.find_commit_point(tx).map(|()| self.write_back(tx)) };
        self.lock.next_phase();
        result
    }

    fn release(&self, tx: &mut Tx<P>) {
        if std::mem::replace(&mut tx.hold, Hold::Nothing) != Hold::Nothing {
            tx.seen.clear();
            self.lock.release();
            // The partner of the fence in `begin`.
            self.platform.fence(SeqCst);
        }
    }

    // A wait-free write can be neither held back nor made to raise an alarm.

    fn make_irrevocable(&self, _tx: &mut Tx<P>) -> Result<(), Failure> {
        Err(Error::Unsupported.into())
    }

    unsafe fn make_serial(&self, _tx: &mut Tx<P>) -> Result<(), Failure> {
        Err(Error::Unsupported.into())
    }

    unsafe fn watch(&self, _tx: &mut Tx<P>, _waker: Option<Waker>) -> Result<Watch<P>, Failure> {
        Err(Error::Unsupported.into())
    }

    fn unwatch(&self, _watch: Watch<P>) {}

    unsafe fn nt_read(&self, thread: usize, address: usize, kind: ReadKind) -> usize {
        if kind == ReadKind::Dependent {
            // Pairs with the fence in `commit`.
            self.platform.fence(SeqCst);
            self.lock.wait_for_write_back(&self.platform, thread);
        }
        // Acquire pairs with the Release of whoever stored the cell.
        // SAFETY: the caller's promise; the value is the cell's first word.
        unsafe { self.platform.word(address) }.load(Acquire)
    }

    #[inline]
    unsafe fn nt_update(&self, peer: &Peer<P>, address: usize, update: Update) -> Result<usize> {
        let Update::Store(value, Bytes::ALL) = update else {
            return Err(Error::Unsupported);
        };
        if peer.id() >> (usize::BITS - COUNT_BITS) != 0 {
            return Err(Error::Unsupported);
        }
        peer.count(Counter::CellWrites);
        let count = peer.counted(Counter::CellWrites) as usize % (1 << COUNT_BITS);
        let tag = match self.platform.has(Fault::NoVersionChange) {
            true => 0,
            false => peer.id() << COUNT_BITS | count,
        };
        // SAFETY: the caller's promise.
        unsafe { self.platform.store_cell(address, Contents { value, tag }) };
        Ok(0)
    }

    unsafe fn nt_exclusive(
        &self,
        _peer: &Peer<P>,
        _words: Range<usize>,
        _store: &mut dyn FnMut(),
    ) -> Result<()> {
        Err(Error::Unsupported)
    }
}
