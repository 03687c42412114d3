//! Snapshots, transactional reads and validation.

use super::clock::{self, Held, LOCKED, OPEN, PRIVATE, SOLO, WATCHED};
use super::recent::Signature;
use super::{Record, Records};
use crate::Error;
use crate::engine::tx::Hold;
use crate::engine::{Atomic, Failure, Fault, Platform, Tx, Watch};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

/// Unwatched reads above which a transaction that has a watch adds them to it.
const WATCH_BATCH: usize = 32;

/// The time at which all reads were last known to hold.
#[inline(always)]
pub(super) fn snapshot<P: Platform>(tx: &Tx<P>) -> usize {
    clock::time(tx.expected)
}

impl<P: Platform> Records<P> {
    /// Begins a transaction, unless that needs waiting or care. The thread is marked as in a
    /// transaction, and has made a light fence since.
    #[inline(always)]
    pub fn try_begin(&self, tx: &mut Tx<P>) -> bool {
        // Pairs with the Release stores of a write-back: if a plain load of this thread has seen
        // one of them, the load of the clock sees that commit's lock.
        self.platform.fence(Acquire);
        let now = self.clock.load();
        let is_easy = now & (LOCKED | OPEN | PRIVATE) == 0
            && (now & SOLO == 0 || self.is_soloist(tx.peer().id()))
            && tx.is_plain;
        if is_easy {
            tx.enter_fast_path(now);
        }
        is_easy
    }

    #[cold]
    pub(super) fn begin_slowly(&self, tx: &mut Tx<P>) {
        if tx.contention.conflicts != 0 {
            match tx.contention.lease() {
                Some(lease) => self.reserve(tx, lease),
                None => self.platform.back_off(tx.contention.conflicts),
            }
        }
        let now = match self.platform.has(Fault::NoWaitForWriteBack) {
            true => self.clock.load() & !LOCKED,
            false => self.settle(tx),
        };
        Self::adopt(tx, now);
    }

    /// A clock value by which every write that has begun so far has finished, and after which every
    /// write of another thread has its record.
    #[inline]
    fn settle(&self, tx: &Tx<P>) -> usize {
        let now = self.clock.settle(&self.platform);
        if now & OPEN == 0 && (now & SOLO == 0 || self.is_soloist(tx.peer().id())) {
            return now;
        }
        let held = self.lock();
        let now = held.value();
        self.unlock(held);
        now
    }

    /// Moves the snapshot to `now`, at which all reads hold.
    #[inline]
    pub(super) fn adopt(tx: &mut Tx<P>, now: usize) {
        // Private words need a look at the record, and a lease needs signs of life.
        let needs_engine = now & PRIVATE != 0 || matches!(tx.hold, Hold::Lease(_));
        tx.enter_fast_path(now);
        if needs_engine {
            tx.leave_fast_path();
        }
    }

    /// Reads a word that `tx` has not written, if nobody has written anything since its snapshot.
    /// The C header has a copy of this.
    ///
    /// # Safety
    ///
    /// As for [`Protocol`](crate::engine::Protocol), and `tx` is on the fast path. A doomed
    /// transaction is not: it may have slept, and let the word be freed.
    #[inline(always)]
    pub unsafe fn try_load(&self, tx: &mut Tx<P>, address: usize) -> Option<usize> {
        // Acquire pairs with the Release store of the word, so a new value comes with a new clock.
        // SAFETY: the caller's promise.
        let value = unsafe { self.platform.word(address) }.load(Acquire);
        // Relaxed: an unchanged clock brings nothing new to see.
        (self.clock.word().load(Relaxed) == tx.expected && tx.reads.try_push(address))
            .then_some(value)
    }

    #[inline(never)]
    pub(super) unsafe fn load_and_extend(
        &self,
        tx: &mut Tx<P>,
        address: usize,
    ) -> Result<usize, Failure> {
        // SAFETY: the caller's promise.
        let word = unsafe { self.platform.word(address) };
        if tx.is_serial() {
            // Relaxed: the transaction holds the lock.
            return Ok(word.load(Relaxed));
        }
        self.show_progress(tx);
        if self.platform.has(Fault::NoReadValidation) {
            tx.log_read(&self.platform, address)?;
            return Ok(word.load(Acquire));
        }
        // Each further round means that this very word was written meanwhile.
        for _ in 0..self.platform.limits().patience.max(2) {
            // Acquire as in `try_load`.
            let value = word.load(Acquire);
            let (before, now) = (snapshot(tx), self.settle(tx));
            self.extend(tx, now)?;
            if now & PRIVATE != 0 {
                self.check_not_private(tx, address)?;
            }
            // A private word changes without the clock, and may have been published since the load.
            let is_quiet = snapshot(tx) == before
                && (now & PRIVATE == 0 || self.platform.has(Fault::NoPrivateCheck));
            if is_quiet
                || self
                    .unchanged_between(before, now, tx.peer().id(), &[address])
                    .is_ok()
            {
                tx.log_read(&self.platform, address)?;
                self.watch_if_long(tx)?;
                return Ok(value);
            }
        }
        tx.log_read(&self.platform, address)?;
        Err(Failure::Stale(tx.reads.len() - 1))
    }

    /// Checks that all reads still hold, and moves the snapshot to `now`, a settled clock value.
    #[inline]
    pub(super) fn extend(&self, tx: &mut Tx<P>, now: usize) -> Result<(), Failure> {
        if clock::time(now) != snapshot(tx) {
            let first = if tx.watch.as_ref().is_some_and(Watch::is_raised) {
                0
            } else {
                tx.watched
            };
            let reads = &tx.reads.as_slice()[first..];
            if reads.len() > self.platform.limits().watch_above {
                tx.rechecked += reads.len();
                tx.is_plain = false;
            }
            self.unchanged_between(snapshot(tx), now, tx.peer().id(), reads)
                .map_err(|index| Failure::Stale(first + index))?;
        }
        Self::adopt(tx, now);
        Ok(())
    }

    /// Catches up with the clock.
    pub(super) fn revalidate(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.extend(tx, self.settle(tx))
    }

    /// Fails with the index of the first of these words that was written after `snapshot`. A write
    /// after `now`, a settled clock value, may or may not count.
    #[inline]
    fn unchanged_between(
        &self,
        snapshot: usize,
        now: usize,
        thread: usize,
        addresses: &[usize],
    ) -> Result<(), usize> {
        if addresses.is_empty() {
            return Ok(());
        }
        // Relaxed: a serial transaction stores this under the lock, and the caller has settled.
        if self.changed_since(self.serial_time.load(Relaxed), snapshot, thread) {
            return Err(0);
        }
        // A private word changes without the clock.
        let written = match now & PRIVATE {
            0 => self.clock.recent.between(snapshot, clock::time(now)),
            _ => Signature::ALL,
        };
        let changed = |&address: &usize| {
            written.may_hold(address)
                && self.changed_since(self.load_record(address), snapshot, thread)
        };
        addresses.iter().position(changed).map_or(Ok(()), Err)
    }

    /// Fails if the word is private to another thread: with a conflict if the transaction only
    /// got to the word through stale reads, and else with an error.
    pub(super) fn check_not_private(&self, tx: &mut Tx<P>, address: usize) -> Result<(), Failure> {
        if Record::decode(self.load_record(address)).excludes(tx.peer().id())
            && !self.platform.has(Fault::NoPrivateCheck)
        {
            if !tx.is_serial() {
                self.revalidate(tx)?;
            }
            return Err(Error::Private.into());
        }
        Ok(())
    }

    /// Keeps a long transaction linear: once it has spent several times its length on checking
    /// old reads, it has writers watch them, and checks only the newer ones itself.
    #[inline]
    fn watch_if_long(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        let (unwatched, above) = (
            tx.reads.len() - tx.watched,
            self.platform.limits().watch_above,
        );
        let worth_it = match tx.watch {
            Some(_) => unwatched > WATCH_BATCH.min(above),
            None => unwatched > above && tx.rechecked > (above / 256).min(4) * unwatched,
        };
        if !worth_it || self.platform.may_allocate().is_err() {
            return Ok(());
        }
        let mut watch = tx.watch.take().unwrap_or_else(|| Watch::new(None));
        let first = tx.watched;
        let added = self.watch_reads(tx, &mut watch, first);
        (tx.watch, tx.is_plain) = (Some(watch), false);
        match added {
            Ok(()) => tx.watched = tx.reads.len(),
            // Without memory for the watch the transaction is slower, but still right.
            Err(Failure::Error(_)) => tx.rechecked = 0,
            Err(stale) => return Err(stale),
        }
        Ok(())
    }

    /// Checks that all reads hold and adds those from `first` on to `watch`, in one step.
    #[cold]
    pub(super) fn watch_reads(
        &self,
        tx: &mut Tx<P>,
        watch: &mut Watch<P>,
        first: usize,
    ) -> Result<(), Failure> {
        let mut held = self.lock();
        if watch.is_raised() {
            tx.watched = 0;
        }
        let mut result = if self.platform.has(Fault::NoCheckBeforeSleep) {
            Ok(())
        } else {
            self.extend(tx, held.value())
        };
        if result.is_ok() {
            let watches = &mut self.guarded(&mut held).watches;
            result = watches
                .add(watch, &tx.reads.as_slice()[first..])
                .map_err(Failure::from);
            held.set(WATCHED, true);
            Self::adopt(tx, held.value());
        }
        self.unlock(held);
        result
    }

    pub(super) fn remove_watch(&self, held: &mut Held, watch: &Watch<P>) {
        let watches = &mut self.guarded(held).watches;
        watches.remove(watch);
        let any_left = !watches.is_empty();
        held.set(WATCHED, any_left);
    }
}
