//! Committing a transaction that has written something.

use super::clock::{self, GUARDED, Held, PRIVATE, SERIAL, WATCHED};
use super::read::snapshot;
use super::recent::Signature;
use super::{Record, Records};
use crate::Error;
use crate::engine::platform::store;
use crate::engine::tx::Hold;
use crate::engine::watch::Raised;
use crate::engine::{Atomic, Bytes, Failure, Fault, Platform, Tx, Write};
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// Reads above which a commit checks them once before it takes the lock, to hold that briefly.
const CHECK_FIRST_ABOVE: usize = 64;

/// What a write-back has to expect: only first writes of whole words; any writes; or, beyond that,
/// words that are private or guarded.
const USUAL: u8 = 0;
const ANY_WRITES: u8 = 1;
const RARE: u8 = 2;

impl<P: Platform> Records<P> {
    #[inline(always)]
    pub(super) unsafe fn commit_writes(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.try_commit_solo::<false>(tx) {
                true => Ok(()),
                false => self.commit_with_records(tx),
            }
        }
    }

    #[inline(always)]
    unsafe fn commit_with_records(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        let is_usual = self.seal(tx);
        // The snapshot has no flags, so this succeeds only if the time stands and nothing is rare.
        if is_usual == Some(true)
            && let Some(mut held) = self.clock.try_lock(snapshot(tx))
        {
            // SAFETY: the caller's promise; the log is sealed.
            unsafe { self.write_back::<USUAL>(tx, &mut held) };
            self.clock.unlock_bare(held);
            return Ok(());
        }
        // SAFETY: the caller's promise.
        unsafe { self.commit_in_general(tx, is_usual.is_some()) }
    }

    /// Notes each word's record in the log. Returns whether all writes are usual ones, or `None`
    /// if a record has yet to be made.
    #[inline(always)]
    fn seal(&self, tx: &mut Tx<P>) -> Option<bool> {
        tx.writes.seal(|address| {
            let record = self.platform.record(address)?;
            // Lines that arrive before the lock is taken do not keep others waiting for it.
            self.platform.prefetch(ptr::from_ref(record).addr());
            self.platform.prefetch(address);
            Some(ptr::from_ref(record).expose_provenance())
        })
    }

    /// Maps all records before the lock is taken, so that nothing can fail under it.
    #[cold]
    fn make_records(&self, tx: &Tx<P>) -> Result<(), Error> {
        tx.writes
            .entries()
            .iter()
            .try_for_each(|write| self.platform.make_record(write.address).map(drop))
    }

    #[inline(never)]
    unsafe fn commit_in_general(&self, tx: &mut Tx<P>, is_sealed: bool) -> Result<(), Failure> {
        if !is_sealed {
            self.make_records(tx)?;
            self.seal(tx).ok_or(Error::OutOfMemory)?;
        }
        let is_quiet = self.clock.load() == snapshot(tx);
        let mut held = match is_quiet.then(|| self.clock.try_lock(snapshot(tx))) {
            Some(Some(held)) => held,
            _ => self.lock_validated(tx)?,
        };
        // A long transaction need not raise its own alarm. Under the guard, a commit must not free.
        if let Some(watch) = tx.watch.take_if(|_| !held.has(GUARDED)) {
            self.remove_watch(&mut held, &watch);
            tx.watched = 0;
        }
        let raised = self.raise_alarms(&mut held, tx.writes.iter().map(|write| write.address));
        // SAFETY: the caller's promise; the log is sealed.
        unsafe {
            match held.has(PRIVATE | GUARDED) {
                true => self.write_back::<RARE>(tx, &mut held),
                false => self.write_back::<ANY_WRITES>(tx, &mut held),
            }
        }
        self.unlock(held);
        raised.wake(&self.platform);
        Ok(())
    }

    /// Takes the lock, if the transaction's reads still hold and it may write all of its words.
    #[inline]
    fn lock_validated(&self, tx: &mut Tx<P>) -> Result<Held, Failure> {
        let validate = !self.platform.has(Fault::NoCommitValidation);
        if validate && tx.reads.len() - tx.watched > CHECK_FIRST_ABOVE {
            self.revalidate(tx)?;
        }
        let thread = tx.peer().id();
        let held = self.lock_for_writing(thread, &mut false)?;
        let mut result = if validate {
            self.extend(tx, held.value())
        } else {
            Ok(())
        };
        if result.is_ok() && !self.platform.has(Fault::NoPrivateCheck) {
            let addresses = tx.writes.iter().map(|write| write.address);
            result = self
                .check_writable(&held, thread, addresses)
                .map_err(Failure::from);
        }
        match result {
            Ok(()) => Ok(held),
            Err(failure) => {
                self.unlock(held);
                Err(failure)
            }
        }
    }

    /// Empties the sealed buffer into memory. No record is released before all words are stored,
    /// so a barrier that has waited for one record has waited for the whole commit.
    #[inline(always)]
    unsafe fn write_back<const EXPECT: u8>(&self, tx: &mut Tx<P>, held: &mut Held) {
        let (version, owner) = (held.tick(), tx.peer().id());
        let set_record = |write: &Write, raw, order| {
            // SAFETY: `seal` has noted the record, which lives as long as the platform.
            let record = unsafe { &*ptr::with_exposed_provenance::<P::Atomic>(write.note()) };
            // The thread's own private words stay private.
            if EXPECT != RARE || record.load(Relaxed) != (Record::Private { owner }).encode() {
                record.store(raw, order);
            }
        };
        let (writes, mut written) = (tx.writes.entries(), Signature::NONE);
        for write in writes {
            let Write { address, value, .. } = *write;
            written = written.with(address);
            // Relaxed: the Release store of the word publishes this. The lock keeps all other
            // writers out, so no read-modify-write is needed.
            set_record(write, Record::Exclusive { owner }.encode(), Relaxed);
            // SAFETY: the caller's promise.
            unsafe {
                if EXPECT == RARE && write.is_live() {
                    self.store_past_guard(address, value, write.bytes());
                } else if EXPECT == USUAL {
                    store(&self.platform, address, value, Bytes::ALL);
                } else {
                    write.store(&self.platform);
                }
            }
            if self.platform.has(Fault::EarlyRelease) {
                set_record(write, version, Release);
            }
        }
        for write in writes {
            // Release pairs with the Acquire in `load_record`.
            set_record(write, version, Release);
        }
        self.note_written(version, written);
        tx.writes.clear();
    }

    /// Leaves the signature of the write that has this version, under the lock.
    #[inline(always)]
    pub(super) fn note_written(&self, version: usize, written: Signature) {
        match self.platform.has(Fault::NoSignature) {
            true => self.clock.recent.note(version, Signature::NONE),
            false => self.clock.recent.note(version, written),
        }
    }

    /// Raises the alarms of those who watch these words, which are written under `held`.
    #[inline(always)]
    fn raise_alarms(&self, held: &mut Held, addresses: impl Iterator<Item = usize>) -> Raised<P> {
        match held.has(WATCHED) {
            // A legacy store may pass a commit that waits for `malloc`, so this one must not.
            true if held.has(GUARDED) => {
                self.guarded(held)
                    .watches
                    .wake_now(&self.platform, addresses);
                Raised::none()
            }
            true => self
                .guarded(held)
                .watches
                .written(&self.platform, addresses),
            false => Raised::none(),
        }
    }

    /// Releases the lock after a write to these words, and wakes those who watch them.
    #[inline(always)]
    pub(super) fn announce_and_unlock(
        &self,
        mut held: Held,
        addresses: impl Iterator<Item = usize>,
    ) {
        let raised = match held.has(WATCHED) && !held.has(GUARDED) {
            true => self
                .guarded(&mut held)
                .watches
                .written_from_outside(&self.platform, addresses),
            false => self.raise_alarms(&mut held, addresses),
        };
        self.unlock(held);
        raised.wake(&self.platform);
    }

    /// Writes the buffer back and keeps the lock until the transaction ends.
    pub(super) unsafe fn enter_serial(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.make_records(tx)?;
        let mut held = self
            .lock_validated(tx)
            .inspect_err(|_| tx.contention.lose_patience())?;
        // The thread is known for as long as the flag is set, so its signal handlers do not wait.
        self.reservation.set_serial_thread(tx.thread);
        self.clock.announce_serial(&self.platform);
        self.seal(tx).expect("the records were just made");
        // SAFETY: the caller's promise; the log is sealed.
        unsafe { self.write_back::<RARE>(tx, &mut held) };
        self.end_reservation(&mut held, tx);
        tx.take_hold(Hold::Serial);
        tx.expected = held.value();
        Ok(())
    }

    /// Ends the transaction's serial mode, reservation and watch.
    #[cold]
    pub(super) fn release_holds(&self, tx: &mut Tx<P>) {
        let (mut raised, was_serial) = (Raised::none(), tx.is_serial());
        let mut held = if was_serial {
            Held::resume(tx.expected & !SERIAL)
        } else {
            self.lock()
        };
        if let Some(watch) = tx.watch.take() {
            self.remove_watch(&mut held, &watch);
            tx.watched = 0;
        }
        if was_serial {
            // Release pairs with the Acquire in `read_with_barrier`.
            self.serial_time.store(clock::time(held.value()), Release);
            raised = self.guarded(&mut held).watches.all_written(&self.platform);
        }
        self.end_reservation(&mut held, tx);
        self.unlock(held);
        if was_serial {
            self.reservation.clear_serial_thread(tx.thread);
        }
        raised.wake(&self.platform);
    }
}
