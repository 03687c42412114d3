//! The `global-lock` engine: one transaction at a time, with plain non-transactional reads.
//!
//! Under `alpha` and `rmo` a non-transactional write takes the lock too, so nothing changes under a
//! transaction. Under `relaxed`, and for the weaker guarantee `sgla`, it is a plain store. Then a
//! transaction remembers what it read, and commits each variable that it has read by a
//! compare-and-swap. Where that fails, a plain store has come in between: it counts as made after
//! the transaction, and its value stays.

use super::lock::{Lock, NOBODY_IN_PARTICULAR};
use super::platform::store;
use super::tx::Hold;
use super::watch::{Raised, Watches};
use super::{
    Atomic, Bytes, Counter, Failure, Fault, Peer, Platform, Protocol, Tx, Update, Watch, Write,
    words,
};
use crate::{Config, Guarantee, Model, ReadKind, Result};
use std::cell::UnsafeCell;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::task::Waker;

/// The state of the `global-lock` engine.
#[repr(align(128))]
pub struct GlobalLock<P: Platform> {
    lock: Lock<P>,
    /// 1 while any word is watched.
    watched: P::Atomic,
    /// Guarded by the lock.
    watches: UnsafeCell<Watches<P>>,
    /// Whether non-transactional writes skip the lock, and whether they must still precede later
    /// reads. Both change only while nothing runs.
    plain_stores: AtomicBool,
    fenced_stores: AtomicBool,
    platform: P,
}

// SAFETY: `watches` is only reached under the lock.
unsafe impl<P: Platform> Sync for GlobalLock<P> {}

impl<P: Platform> GlobalLock<P> {
    /// An engine for the model and guarantee of `config`.
    pub fn new(platform: P, config: Config) -> Self {
        let engine = Self {
            lock: Lock::new(),
            watched: P::Atomic::new(0),
            watches: UnsafeCell::new(Watches::new()),
            plain_stores: AtomicBool::default(),
            fenced_stores: AtomicBool::default(),
            platform,
        };
        engine.configure(config);
        engine
    }

    /// Changes the model and guarantee, while nothing runs.
    pub fn configure(&self, config: Config) {
        let plain = config.model() == Model::Relaxed || config.guarantee() == Guarantee::Sgla;
        self.plain_stores.store(plain, Relaxed);
        self.fenced_stores
            .store(matches!(config.model(), Model::Sc | Model::JunkSc), Relaxed);
    }

    /// Whether non-transactional writes are plain stores.
    #[inline]
    pub fn has_plain_stores(&self) -> bool {
        self.plain_stores.load(Relaxed)
    }

    /// A word whose lowest bit sends a read barrier to the engine.
    pub fn barrier_word(&self) -> &P::Atomic {
        &self.lock.phase
    }

    pub(crate) fn big_lock(&self) -> &Lock<P> {
        &self.lock
    }

    /// The words of the lock and of its phase.
    pub fn lock_words(&self) -> [&P::Atomic; 2] {
        [&self.lock.owner, &self.lock.phase]
    }

    /// Whether no word is watched.
    pub fn is_idle(&self) -> bool {
        self.watched.load(Relaxed) == 0
    }

    /// Whether a transaction is waiting for a change to this word. Says yes, without looking, if
    /// `thread` holds the lock itself.
    pub fn has_watch_on(&self, thread: usize, address: usize) -> bool {
        if self.is_idle() {
            return false;
        }
        if self.lock(thread).is_err() {
            return true;
        }
        // SAFETY: the lock is held.
        let is_watched = unsafe { self.watches() }.covers(address);
        self.unlock(Raised::none());
        is_watched
    }

    /// Takes the lock, and returns whether it had to wait.
    fn lock(&self, thread: usize) -> Result<bool> {
        self.lock.take(&self.platform, thread)
    }

    fn unlock(&self, raised: Raised<P>) {
        self.lock.release();
        raised.wake(&self.platform);
    }

    /// The caller holds the lock, and has no other reference to the watches.
    #[allow(clippy::mut_from_ref)]
    unsafe fn watches(&self) -> &mut Watches<P> {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.watches.get() }
    }

    /// Raises the alarms on these words. The caller holds the lock.
    fn written(&self, addresses: impl Iterator<Item = usize>) -> Raised<P> {
        // SAFETY: the lock is held.
        let watches = unsafe { self.watches() };
        if watches.is_empty() {
            Raised::none()
        } else {
            watches.written(&self.platform, addresses)
        }
    }

    unsafe fn write_back(&self, tx: &Tx<P>) {
        for write in tx.writes.iter() {
            // SAFETY: the caller's promise.
            unsafe {
                match tx.seen.find(write.address) {
                    Some(seen) if !self.platform.has(Fault::StoreForCas) => {
                        self.swap_in(write, seen.value)
                    }
                    _ => store(&self.platform, write.address, write.value, write.bytes()),
                }
            }
        }
    }

    /// Stores those variables of the word that still hold what the transaction saw.
    unsafe fn swap_in(&self, write: &Write, seen: usize) {
        // SAFETY: the caller's promise.
        let word = unsafe { self.platform.word(write.address) };
        let mut current = seen;
        loop {
            let untouched = write
                .variables()
                .filter(|bytes| (current ^ seen) & bytes.mask() == 0);
            let new = untouched.fold(current, |new, bytes| bytes.merge(write.value, new));
            // Release as for any store of a word; a failure only seeds the next attempt.
            match word.compare_exchange(current, new, Release, Relaxed) {
                Ok(_) => return,
                Err(actual) => current = actual,
            }
        }
    }

    /// Runs `store` under the lock, as one non-transactional write to these words.
    fn locked_write<R>(
        &self,
        peer: &Peer<P>,
        range: Range<usize>,
        store: impl FnOnce() -> R,
    ) -> Result<R> {
        if self
            .lock
            .take_unless_interrupted(&self.platform, peer.id())?
        {
            peer.count(Counter::WriteWaits);
        }
        let result = store();
        self.unlock(self.written(words(range)));
        Ok(result)
    }
}

impl<P: Platform> Protocol<P> for GlobalLock<P> {
    fn platform(&self) -> &P {
        &self.platform
    }

    fn begin(&self, tx: &mut Tx<P>) -> Result<()> {
        // With the fence in `release`, keeps the thread's plain accesses on their side of the
        // transaction, as another transaction sees them and as plain accesses do.
        self.platform.fence(SeqCst);
        self.lock
            .take_unless_interrupted(&self.platform, tx.thread)?;
        tx.leave_fast_path();
        tx.take_hold(Hold::Lease(u64::MAX));
        Ok(())
    }

    unsafe fn load(&self, tx: &mut Tx<P>, address: usize) -> Result<usize, Failure> {
        if let Some(seen) = tx.seen.find(address) {
            return Ok(seen.value);
        }
        // Acquire pairs with the Release of a plain non-transactional store.
        // SAFETY: the caller's promise.
        let value = unsafe { self.platform.word(address) }.load(Acquire);
        if !tx.is_serial() {
            tx.log_read(&self.platform, address)?;
            if self.has_plain_stores() && !self.platform.has(Fault::NoReadValidation) {
                tx.seen.push(
                    address,
                    value,
                    Bytes::ALL,
                    0,
                    self.platform.limits().log_capacity,
                )?;
            }
        }
        Ok(value)
    }

    unsafe fn admit_write(&self, _tx: &mut Tx<P>, _address: usize) -> Result<(), Failure> {
        Ok(())
    }

    unsafe fn commit(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        if !tx.writes.is_empty() {
            self.lock.next_phase();
            // SAFETY: the caller's promise.
            unsafe { self.write_back(tx) };
            self.lock.next_phase();
            tx.seen.clear();
            tx.hold = Hold::Nothing;
            self.unlock(self.written(tx.writes.iter().map(|write| write.address)));
            self.platform.fence(SeqCst);
        }
        Ok(())
    }

    fn release(&self, tx: &mut Tx<P>) {
        let raised = match std::mem::replace(&mut tx.hold, Hold::Nothing) {
            Hold::Nothing => return,
            Hold::Serial => {
                self.lock.next_phase();
                // SAFETY: the transaction holds the lock.
                unsafe { self.watches() }.all_written(&self.platform)
            }
            Hold::Lease(_) | Hold::Irrevocable => Raised::none(),
        };
        tx.seen.clear();
        self.unlock(raised);
        self.platform.fence(SeqCst);
    }

    fn make_irrevocable(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        tx.hold = Hold::Irrevocable;
        Ok(())
    }

    unsafe fn make_serial(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.lock.next_phase();
        // SAFETY: the caller's promise.
        unsafe { self.write_back(tx) };
        tx.seen.clear();
        tx.hold = Hold::Serial;
        Ok(())
    }

    unsafe fn watch(&self, tx: &mut Tx<P>, waker: Option<Waker>) -> Result<Watch<P>, Failure> {
        // SAFETY: the transaction holds the lock.
        let watches = unsafe { self.watches() };
        let mut watch = Watch::new(waker);
        let mut result = watches
            .add(&mut watch, tx.reads.as_slice())
            .map_err(Failure::from);
        self.watched.store(1, Relaxed);
        if self.has_plain_stores() && !self.platform.has(Fault::NoCheckBeforeSleep) {
            // Pairs with the light fence in `nt_update`: either that sees the flag, or this sees
            // the store.
            self.platform.heavy_fence();
            if tx
                .seen
                .iter()
                // SAFETY: the caller's promise.
                .any(|seen| unsafe { self.platform.word(seen.address) }.load(Relaxed) != seen.value)
            {
                result = Err(Failure::Stale(0));
            }
        }
        if let Err(failure) = result {
            watches.remove(&watch);
            self.watched
                .store(usize::from(!watches.is_empty()), Relaxed);
            // The remembered values are stale, so the conflict has to reach the outermost level.
            tx.contention.conflicts = u32::MAX;
            return Err(failure);
        }
        Ok(watch)
    }

    fn unwatch(&self, watch: Watch<P>) {
        if self.lock(NOBODY_IN_PARTICULAR).is_ok() {
            // SAFETY: the lock is held.
            let watches = unsafe { self.watches() };
            watches.remove(&watch);
            self.watched
                .store(usize::from(!watches.is_empty()), Relaxed);
            self.unlock(Raised::none());
        }
    }

    unsafe fn nt_read(&self, thread: usize, address: usize, kind: ReadKind) -> usize {
        if kind == ReadKind::Dependent {
            // Pairs with the Release store of the word that the earlier plain load saw.
            self.platform.fence(Acquire);
            self.lock.wait_for_write_back(&self.platform, thread);
        }
        // Acquire pairs with the Release store of the word.
        // SAFETY: the caller's promise.
        let value = unsafe { self.platform.word(address) }.load(Acquire);
        self.lock.wait_for_write_back(&self.platform, thread);
        value
    }

    #[inline(always)]
    unsafe fn nt_update(&self, peer: &Peer<P>, address: usize, update: Update) -> Result<usize> {
        let range = address..address + 1;
        // SAFETY: the caller's promise.
        unsafe {
            match update {
                Update::Store(value, bytes) if self.has_plain_stores() => {
                    store(&self.platform, address, value, bytes);
                    match self.fenced_stores.load(Relaxed) {
                        true => self.platform.fence(SeqCst),
                        false => self.platform.light_fence(),
                    }
                    if !self.is_idle() {
                        // The store has taken effect. A thread that holds the lock itself, by a
                        // transaction stepped by hand, wakes the watchers under that.
                        match self.lock(peer.id()) {
                            Ok(_) => self.unlock(self.written(words(range))),
                            Err(_) => self.written(words(range)).wake(&self.platform),
                        }
                    }
                    Ok(0)
                }
                Update::Store(value, bytes) => self.locked_write(peer, range, || {
                    store(&self.platform, address, value, bytes);
                    0
                }),
                // A read-modify-write is atomic against transactions only under the lock.
                _ => self.locked_write(peer, range, || self.platform.update(address, update)),
            }
        }
    }

    unsafe fn nt_exclusive(
        &self,
        peer: &Peer<P>,
        range: Range<usize>,
        store: &mut dyn FnMut(),
    ) -> Result<()> {
        self.locked_write(peer, range, || {
            self.lock.next_phase();
            self.platform.fence(Release);
            store();
            self.lock.next_phase();
        })
    }
}
