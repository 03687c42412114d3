//! Non-transactional reads and writes.

use super::clock::{FLAGS, GUARDED, Held, LOCKED, OPEN, PRIVATE, SERIAL, UNRECORDED};
use super::recent::Signature;
use super::{Record, Records};
use crate::engine::platform::store;
use crate::engine::{Atomic, Bytes, Counter, Fault, Peer, Platform, Update, words};
use crate::{ReadKind, Result};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

impl<P: Platform> Records<P> {
    /// Loads a word, and returns only when the commit that wrote it has stored all of its words.
    /// So whatever this thread reads next, even with a plain load, is at least as new.
    ///
    /// A dependent read may follow a plain load that saw half of a commit, so it also waits for the
    /// commit in progress before the load. The C header has a copy of the path on which the lock is free,
    /// which serves until the first serial transaction.
    #[inline]
    pub(super) unsafe fn read_with_barrier(
        &self,
        thread: usize,
        address: usize,
        kind: ReadKind,
    ) -> usize {
        if kind == ReadKind::Dependent && !self.reservation.is_serial_thread(thread) {
            // Pairs with the Release store of the word that the earlier plain load saw.
            self.platform.fence(Acquire);
            self.clock.settle(&self.platform);
        }
        loop {
            // Acquire pairs with the Release that ends a serial transaction.
            let serial_time = self.serial_time.load(Acquire);
            // SeqCst joins the order of the writers that bypass the lock. As an Acquire it pairs
            // with the Release store of the word, so the writer's lock and record are visible.
            // SAFETY: the caller's promise.
            let value = unsafe { self.platform.word(address) }.load(SeqCst);
            // A serial transaction that has ended meanwhile may have overwritten the value.
            if !self.wait_for_writer(thread, address)
                && self.serial_time.load(Relaxed) == serial_time
            {
                return value;
            }
        }
    }

    /// Waits for the write to this word that is in progress under the lock, if there is one.
    /// Returns whether that was a serial transaction, whose stores are not final.
    ///
    /// It does not wait for the calling thread itself, which a signal may have interrupted.
    #[inline]
    fn wait_for_writer(&self, thread: usize, address: usize) -> bool {
        let now = self.clock.load();
        if now & LOCKED == 0 {
            return false;
        }
        if now & SERIAL != 0 && !self.reservation.is_serial_thread(thread) {
            self.clock.settle(&self.platform);
            return true;
        }
        if now & UNRECORDED != 0 {
            if !self.is_soloist(thread) && !self.platform.has(Fault::NoWaitForSolo) {
                self.clock.settle(&self.platform);
            }
            return false;
        }
        let Some(record) = self.platform.record(address) else {
            return false;
        };
        // Acquire pairs with the Release that frees the record, which follows the write-back.
        let raw = record.load(Acquire);
        match Record::decode(raw) {
            // The clock tells two commits of one thread apart, so a stream of them starves nobody.
            Record::Exclusive { owner } if owner != thread => _ = self.clock.settle(&self.platform),
            Record::Anonymous { owner } if owner != thread => {
                while record.load(Acquire) == raw {
                    self.platform.wait_while(record, raw, None);
                }
            }
            _ => {}
        }
        false
    }

    #[inline(always)]
    pub(super) unsafe fn update_word(
        &self,
        peer: &Peer<P>,
        address: usize,
        update: Update,
    ) -> Result<usize> {
        let now = self.clock.load();
        // SAFETY: the caller's promise.
        unsafe {
            if now & FLAGS == 0
                && let Some(record) = self.platform.record(address)
                && let Some(mut held) = self.clock.try_lock(now)
            {
                let (old, _) =
                    self.update_locked(&mut held, peer.id(), Some(record), address, update);
                self.clock.unlock_bare(held);
                return Ok(old);
            }
            match self.try_update_solo(peer, now, address, update) {
                Some(old) => Ok(old),
                None => self.update_word_slowly(peer, address, update),
            }
        }
    }

    #[inline(never)]
    unsafe fn update_word_slowly(
        &self,
        peer: &Peer<P>,
        address: usize,
        update: Update,
    ) -> Result<usize> {
        let mut waited = false;
        let is_open = self.clock.settle_noting(&self.platform, &mut waited) & OPEN != 0;
        // SAFETY: the caller's promise.
        let result = unsafe {
            match is_open.then(|| self.mark_and_update(peer, address, update)) {
                Some(Some(old)) => Ok(old),
                _ => self.lock_and_update(peer, address, update, &mut waited),
            }
        };
        if waited {
            peer.count(Counter::WriteWaits);
        }
        result
    }

    unsafe fn lock_and_update(
        &self,
        peer: &Peer<P>,
        address: usize,
        update: Update,
        waited: &mut bool,
    ) -> Result<usize> {
        let record = self.platform.make_record(address)?;
        let mut held = self.lock_for_writing(peer.id(), waited)?;
        if let Err(error) = self.check_writable(&held, peer.id(), std::iter::once(address)) {
            self.unlock(held);
            return Err(error);
        }
        let record = (!held.has(PRIVATE) || !self.is_private(address)).then_some(record);
        // SAFETY: the caller's promise.
        let (old, written) =
            unsafe { self.update_locked(&mut held, peer.id(), record, address, update) };
        self.announce_and_unlock(held, written.then_some(address).into_iter());
        Ok(old)
    }

    /// The word's old value, unless the update has no use for it, and what the update stores, if
    /// anything. The caller holds the lock.
    #[inline(always)]
    pub(super) unsafe fn outcome(
        &self,
        address: usize,
        update: Update,
    ) -> (usize, Option<(usize, Bytes)>) {
        if let Update::Store(value, bytes) = update {
            return (0, Some((value, bytes)));
        }
        // Relaxed: the lock orders all writers.
        // SAFETY: the caller's promise.
        let old = unsafe { self.platform.word(address) }.load(Relaxed);
        (old, update.applied_to(old).map(|new| (new, Bytes::ALL)))
    }

    /// Returns the old value and whether it was replaced. `record` is `None` for a private word.
    #[inline(always)]
    unsafe fn update_locked(
        &self,
        held: &mut Held,
        owner: usize,
        record: Option<&P::Atomic>,
        address: usize,
        update: Update,
    ) -> (usize, bool) {
        // SAFETY: the caller's promise.
        let (old, new) = unsafe { self.outcome(address, update) };
        let Some((value, bytes)) = new else {
            return (old, false);
        };
        let version = held.tick();
        let record = record.filter(|_| !self.platform.has(Fault::NoVersionChange));
        if let Some(record) = record {
            // Relaxed: the Release store of the word publishes this.
            record.store(Record::Anonymous { owner }.encode(), Relaxed);
        }
        // SAFETY: the caller's promise.
        unsafe {
            match held.has(GUARDED) {
                true => self.store_past_guard(address, value, bytes),
                false => store(&self.platform, address, value, bytes),
            }
        }
        if let Some(record) = record {
            // Release pairs with the Acquire in `load_record`.
            record.store(version, Release);
        }
        self.note_written(version, Signature::NONE.with(address));
        self.lengthen_streak(held, owner);
        (old, true)
    }

    /// Runs `store` with all of these words anonymous.
    pub(super) fn update_range(
        &self,
        peer: &Peer<P>,
        range: Range<usize>,
        store: &mut dyn FnMut(),
    ) -> Result<()> {
        let mut held = self.lock_range(peer, range.clone())?;
        let version = held.tick();
        self.set_records(
            range.clone(),
            Record::Anonymous { owner: peer.id() }.encode(),
        );
        // Makes the stores act as Release, whatever instructions they are.
        self.platform.fence(Release);
        store();
        self.set_records(range.clone(), version);
        self.announce_and_unlock(held, words(range));
        Ok(())
    }

    /// Maps the records of these words and takes the lock, if `peer` may write all of them.
    pub(super) fn lock_range(&self, peer: &Peer<P>, range: Range<usize>) -> Result<Held> {
        words(range.clone())
            .try_for_each(|address| self.platform.make_record(address).map(drop))?;
        let mut waited = false;
        let held = self.lock_for_writing(peer.id(), &mut waited)?;
        if waited {
            peer.count(Counter::WriteWaits);
        }
        match self.check_writable(&held, peer.id(), words(range)) {
            Ok(()) => Ok(held),
            Err(error) => {
                self.unlock(held);
                Err(error)
            }
        }
    }

    /// Sets the records of those of these words that are not private, and returns their number.
    pub(super) fn set_records(&self, range: Range<usize>, raw: usize) -> usize {
        let shared = words(range).filter(|&address| !self.is_private(address));
        // Release pairs with the Acquire in `load_record`.
        shared
            .filter_map(|address| self.platform.record(address))
            .map(|record| record.store(raw, Release))
            .count()
    }
}
