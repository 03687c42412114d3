//! Legacy stores: the engine's half of the store guard.
//!
//! The guard write-protects pages and turns each store that traps into a non-transactional write.
//! Once it is installed, [`GUARDED`] sends every writer down its slow path, where two things differ.
//!
//! - Words are stored through the guard, which has a writable view of the protected pages.
//! - Whoever takes the commit lock first takes the guard's *turn*. A store can trap anywhere, also
//!   under that lock, and the turn tells the guard whether the trapped thread is the holder.
//!
//! Some stores cannot be given a version: those that the guard lets pass a stuck holder of the lock
//! or of a reservation, and those of a reserved transaction's own thread, which must not conflict
//! with itself. When the lock or the reservation ends, they count as a write to every word.

use super::clock::{self, GUARDED, Held, RESERVED, SERIAL};
use super::reserve::Patience;
use super::{Record, Records};
use crate::engine::platform::store;
use crate::engine::{Atomic, Bytes, Platform, words};
use crate::{ConfigError, Result};
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// What the runtime needs from the store guard.
pub trait StoreGuard: Sync {
    /// Waits for the right to take the commit lock.
    fn take_turn(&self);

    /// Lets no more stores pass this turn, and returns whether any did.
    fn close_turn(&self) -> bool;

    /// Ends the turn, after the commit lock was released.
    fn end_turn(&self);

    /// Stores these bytes of a word if its page is protected, and returns whether it is.
    fn store(&self, word: usize, value: usize, bytes: Bytes) -> bool;

    /// Whether the guard protects every page that transactions use, so that it must see them.
    fn finds_pages(&self) -> bool;

    /// Called before a transaction begins. Returns the current era, a coarse time.
    fn begin(&self) -> usize;

    /// Keeps the word's page protected until the calling thread's transaction ends.
    fn touch(&self, word: usize);

    /// Protects the pages of these bytes until they are unpinned.
    fn pin(&self, range: Range<usize>) -> Result<(), ConfigError>;

    /// Undoes one [`pin`](Self::pin).
    fn unpin(&self, range: Range<usize>) -> Result<(), ConfigError>;
}

/// The commit lock, held for one legacy store. Nothing here allocates, so a signal handler may use it.
#[must_use]
pub struct LegacyWrite {
    held: Held,
    /// The version of the words stored, unless they cannot be given one.
    version: Option<usize>,
}

impl<P: Platform> Records<P> {
    /// Installs the guard for good, unless there is one already, and returns the one in place.
    pub fn install_guard(&self, guard: &'static dyn StoreGuard) -> &'static dyn StoreGuard {
        let mut held = self.lock();
        let installed = *self.guard.get_or_init(|| guard);
        if held.has(GUARDED) {
            self.unlock(held);
        } else {
            held.set(GUARDED, true);
            self.clock.unlock_bare(held);
        }
        installed
    }

    /// The store guard, if one is installed.
    #[inline]
    pub fn guard(&self) -> Option<&'static dyn StoreGuard> {
        self.guard.get().copied()
    }

    /// Whether writers go through the guard.
    pub fn is_guarded(&self) -> bool {
        self.clock.load() & GUARDED != 0
    }

    /// Takes the turn and then the lock, once the guard's flag has been seen.
    #[cold]
    pub(super) fn lock_in_turn(&self, waited: &mut bool) -> Held {
        self.guard().inspect(|guard| guard.take_turn());
        self.clock.lock(&self.platform, waited)
    }

    /// Releases the lock, and the turn if there is one.
    #[inline(always)]
    pub(super) fn unlock(&self, held: Held) {
        match held.has(GUARDED) {
            true => self.unlock_in_turn(held),
            false => self.clock.unlock_bare(held),
        }
    }

    #[cold]
    fn unlock_in_turn(&self, mut held: Held) {
        let was_passed = self.guard().is_some_and(|guard| guard.close_turn());
        if was_passed {
            self.write_everything(&mut held);
        }
        self.account_for_unversioned(&mut held);
        self.clock.unlock_bare(held);
        self.guard().inspect(|guard| guard.end_turn());
    }

    /// Makes up for the stores that had no version, if their reservation has ended.
    pub(super) fn account_for_unversioned(&self, held: &mut Held) {
        if !held.has(RESERVED) && std::mem::take(&mut self.guarded(held).has_unversioned) {
            self.write_everything(held);
        }
    }

    fn write_everything(&self, held: &mut Held) {
        // Relaxed: readers load this after they have seen the lock released.
        self.serial_time.store(held.tick(), Relaxed);
        self.guarded(held).watches.wake_all_now(&self.platform);
    }

    /// Stores bytes of a word, whether or not its page is protected.
    ///
    /// # Safety
    ///
    /// As for [`Platform::word`].
    #[inline]
    pub unsafe fn store_past_guard(&self, word: usize, value: usize, bytes: Bytes) {
        if !self
            .guard()
            .is_some_and(|guard| guard.store(word, value, bytes))
        {
            // SAFETY: the caller's promise.
            unsafe { store(&self.platform, word, value, bytes) };
        }
    }

    /// Whether a serial transaction holds the lock.
    pub fn is_serial(&self) -> bool {
        self.clock.load() & SERIAL != 0
    }

    /// Whether a transaction waits for a write to some word.
    pub fn is_watched(&self) -> bool {
        self.clock.load() & clock::WATCHED != 0
    }

    /// Takes the lock for a legacy store of the thread `peer`, or of one that has no peer (0). The
    /// caller has the turn, and is to try again in a later one if this finds a reservation.
    pub fn begin_legacy(&self, peer: usize, patience: &mut Patience) -> Option<LegacyWrite> {
        let mut held = self.clock.lock(&self.platform, &mut false);
        let must_wait = held.has(RESERVED) && !self.admits_legacy(&mut held, peer, patience);
        if must_wait || !held.has(RESERVED) {
            self.reservation.set_legacy_waits(must_wait);
        }
        if must_wait {
            self.clock.unlock_bare(held);
            return None;
        }
        let is_reserved = held.has(RESERVED);
        self.guarded(&mut held).has_unversioned |= is_reserved;
        self.account_for_unversioned(&mut held);
        let version = (!is_reserved).then(|| held.tick());
        Some(LegacyWrite { held, version })
    }

    /// Makes these words, whose records exist, anonymous before the store.
    pub fn own_legacy(&self, write: &LegacyWrite, range: Range<usize>) {
        if write.version.is_some() {
            self.set_records(
                range,
                Record::Anonymous {
                    owner: LEGACY_OWNER,
                }
                .encode(),
            );
        }
        // Makes the store act as Release, whatever instruction it is.
        self.platform.fence(Release);
    }

    /// Releases these words after the store, and wakes those who watch them.
    pub fn release_legacy(&self, write: &mut LegacyWrite, range: Range<usize>) {
        if let Some(version) = write.version {
            self.set_records(range.clone(), version);
            let watches = &self.guarded(&mut write.held).watches;
            watches.wake_now(&self.platform, words(range));
        }
    }

    /// Releases the lock. The caller then ends its turn.
    pub fn end_legacy(&self, write: LegacyWrite) {
        self.clock.unlock_bare(write.held);
    }
}

/// The owner of a record during a legacy store. No peer has this number.
const LEGACY_OWNER: usize = usize::MAX / clock::TICK;
