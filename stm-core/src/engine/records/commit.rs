//! Committing a transaction that has written something.

use super::clock::{self, FLAGS, Held, PRIVATE, SERIAL, WATCHED};
use super::{Record, Records};
use crate::Error;
use crate::engine::platform::store;
use crate::engine::tx::Hold;
use crate::engine::watch::Raised;
use crate::engine::{Atomic, Failure, Fault, Platform, Tx, Write};
use std::sync::atomic::Ordering::{Relaxed, Release};

/// Reads above which a commit checks them once before it takes the lock, to hold that briefly.
const CHECK_FIRST_ABOVE: usize = 64;

impl<P: Platform> Records<P> {
    #[inline(always)]
    pub(super) unsafe fn commit_writes(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.find_records(tx)?;
        // The snapshot has no flags, so this succeeds only if the time stands and nothing is rare.
        let Some(mut held) = self.clock.try_lock(tx.snapshot) else {
            // SAFETY: the caller's promise.
            return unsafe { self.commit_after_others(tx) };
        };
        // SAFETY: the caller's promise; the records were just found.
        unsafe { self.write_back::<false>(tx, &mut held) };
        self.clock.unlock(held);
        Ok(())
    }

    /// Maps all records before the lock is taken, so that nothing can fail under it.
    #[inline(always)]
    fn find_records(&self, tx: &mut Tx<P>) -> Result<(), Error> {
        for write in tx.writes.iter_mut() {
            write.record = std::ptr::from_ref(self.platform.make_record(write.address)?).cast();
        }
        Ok(())
    }

    #[inline(never)]
    unsafe fn commit_after_others(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        let mut held = self.lock_validated(tx)?;
        // SAFETY: the caller's promise; it has found the records.
        unsafe {
            match held.has(PRIVATE) {
                true => self.write_back::<true>(tx, &mut held),
                false => self.write_back::<false>(tx, &mut held),
            }
        }
        self.announce_and_unlock(held, tx.writes.iter().map(|write| write.address));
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
        let held = self.lock_for_writing(thread, &mut false);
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
                self.clock.unlock(held);
                Err(failure)
            }
        }
    }

    /// Owns all records, stores all words, and only then releases the records. So a barrier that
    /// has waited for one record has waited for the whole commit.
    #[inline(always)]
    unsafe fn write_back<const SOME_PRIVATE: bool>(&self, tx: &Tx<P>, held: &mut Held) {
        let (version, owner) = (held.tick(), tx.peer().id());
        // SAFETY: `find_records` stored these pointers, and records live as long as the platform.
        let record = |write: &Write| unsafe { &*write.record.cast::<P::Atomic>() };
        // The thread's own private words stay private.
        let shared = |write: &&Write| {
            !SOME_PRIVATE || record(write).load(Relaxed) != Record::Private { owner }.encode()
        };
        for write in tx.writes.iter().filter(shared) {
            // Relaxed: the Release store of the first word publishes these. The lock keeps all
            // other writers out, so no read-modify-write is needed.
            record(write).store(Record::Exclusive { owner }.encode(), Relaxed);
        }
        for write in tx.writes.iter() {
            // SAFETY: the caller's promise.
            unsafe { store(&self.platform, write.address, write.value, write.bytes) };
            if self.platform.has(Fault::EarlyRelease) {
                record(write).store(version, Release);
            }
        }
        for write in tx.writes.iter().filter(shared) {
            // Release pairs with the Acquire in `load_record`.
            record(write).store(version, Release);
        }
    }

    /// Releases the lock after a write to these words, and wakes those who watch them.
    #[inline(always)]
    pub(super) fn announce_and_unlock(
        &self,
        mut held: Held,
        addresses: impl Iterator<Item = usize>,
    ) {
        if !held.has(WATCHED) {
            return self.clock.unlock(held);
        }
        let raised = self
            .guarded(&mut held)
            .watches
            .written(&self.platform, addresses);
        self.clock.unlock(held);
        raised.wake(&self.platform);
    }

    /// Writes the buffer back and keeps the lock until the transaction ends.
    pub(super) unsafe fn enter_serial(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.find_records(tx)?;
        let mut held = self
            .lock_validated(tx)
            .inspect_err(|_| tx.contention.lose_patience())?;
        self.clock.announce_serial(&self.platform);
        self.reservation.set_serial_thread(tx.thread);
        // SAFETY: the caller's promise; the records were just found.
        unsafe { self.write_back::<true>(tx, &mut held) };
        // Relaxed: readers load this after they have seen the lock released.
        self.serial_time.store(clock::time(held.value()), Relaxed);
        self.end_reservation(&mut held, tx);
        (tx.hold, tx.snapshot) = (Hold::Serial, held.value());
        Ok(())
    }

    /// Ends the transaction's serial mode, reservation and watch.
    #[cold]
    pub(super) fn release_holds(&self, tx: &mut Tx<P>) {
        let mut raised = Raised::none();
        let mut held = if tx.is_serial() {
            Held::resume(tx.snapshot & !SERIAL)
        } else {
            self.lock()
        };
        if let Some(watch) = tx.watch.take() {
            self.remove_watch(&mut held, &watch);
            tx.watched = 0;
        }
        if tx.is_serial() {
            self.reservation.set_serial_thread(0);
            raised = self.guarded(&mut held).watches.all_written(&self.platform);
            tx.snapshot &= !FLAGS;
        }
        self.end_reservation(&mut held, tx);
        self.clock.unlock(held);
        raised.wake(&self.platform);
    }
}
