//! The `records` engine: one versioned record per word, and one clock.
//!
//! # The protocol
//!
//! The [clock](clock) counts writes to shared memory, and its lowest bit is the commit lock. A
//! word's [record](record) holds the time of its last write, or says who owns it.
//!
//! - **Begin** waits for the write-back in progress, if any, and takes the time as its snapshot.
//!   So no transaction, even an empty one, returns while an earlier one is still writing back.
//! - **A read** loads the word and then the clock. If the clock has not moved, nobody has written
//!   anything, and the read only logs its address. Otherwise it checks the records of all earlier
//!   reads and extends the snapshot. Since this happens after the load, it also catches a plain
//!   store that followed a privatizing commit.
//! - **A write** is buffered.
//! - **A commit** takes the lock and checks its reads if the clock has moved. It makes each record
//!   exclusive and stores its word, then releases them all with the new time and advances the clock.
//!   It costs one atomic read-modify-write, however many words it has. It fails only if a word
//!   that it read was really written, so conflicts are per word and one side always wins.
//! - **A non-transactional write** is a commit of one word, in the anonymous state.
//! - **A read barrier** loads the word and, only while the lock is held, waits until the word's
//!   record is free.
//!
//! Two things keep records out of the cache. A check of reads is narrowed by the signatures of
//! [recent] writes. And in a [quiet] time, when no other thread is in a transaction, writes need no
//! records at all.
//!
//! Rare states are flags in the clock, so the common path pays for none of them: words that are
//! [private], [watched](super::watch), or [reserved](reserve) for a starving transaction,
//! and pages that are guarded against [legacy] stores.

mod clock;
mod commit;
mod legacy;
mod nontx;
mod open;
mod private;
mod quiet;
mod read;
mod recent;
mod record;
mod reserve;
mod solo;

pub use legacy::{LegacyWrite, StoreGuard};
pub use record::Record;
pub use reserve::Patience;

use super::tx::Hold;
use super::watch::Watches;
use super::{Activity, Atomic, Failure, Peer, Peers, Platform, Protocol, Tx, Update, Watch};
use crate::{ReadKind, Result};
use clock::{Clock, Held};
use std::cell::UnsafeCell;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

/// The state of the `records` engine.
#[repr(C)]
pub struct Records<P: Platform> {
    clock: Clock<P>,
    platform: P,
    /// The time of the last serial transaction, which may have written any word.
    serial_time: P::Atomic,
    peers: Peers<P>,
    /// Whether quiet times are forbidden.
    records_all: AtomicBool,
    guard: OnceLock<&'static dyn StoreGuard>,
    reservation: reserve::Reservation<P>,
    guarded: UnsafeCell<Guarded<P>>,
}

/// The commit lock, held across a `fork`.
#[must_use]
pub struct Frozen(Held);

/// What the commit lock guards.
#[repr(align(128))]
struct Guarded<P: Platform> {
    watches: Watches<P>,
    private_words: usize,
    /// Whether a legacy store was made during the reservation.
    has_unversioned: bool,
    streak: open::Streak,
}

// SAFETY: `guarded` is only reached through `Records::guarded`, under the commit lock.
unsafe impl<P: Platform> Sync for Records<P> {}

impl<P: Platform> Records<P> {
    /// An engine whose words were never written.
    pub fn new(platform: P) -> Self {
        Self::with_ticks_before_wrap(platform, 0)
    }

    /// An engine whose clock wraps around after this many writes.
    pub fn with_ticks_before_wrap(platform: P, ticks: usize) -> Self {
        let time = ticks.wrapping_mul(clock::TICK).wrapping_neg();

        Self {
            clock: Clock::new(time),
            serial_time: P::Atomic::new(time),
            peers: Peers::default(),
            records_all: AtomicBool::new(false),
            guard: OnceLock::new(),
            reservation: reserve::Reservation::new(),
            guarded: UnsafeCell::new(Guarded {
                watches: Watches::new(),
                private_words: 0,
                has_unversioned: false,
                streak: open::Streak::default(),
            }),
            platform,
        }
    }

    /// The threads of this engine. Only they may be passed to it.
    pub fn peers(&self) -> &Peers<P> {
        &self.peers
    }

    /// The word that inline reads compare with. Its lowest bit sends a read barrier to the engine.
    #[inline(always)]
    pub fn clock_word(&self) -> &P::Atomic {
        self.clock.word()
    }

    /// The number of commits, solos and writes under the lock so far, modulo 2^55.
    pub fn writes(&self) -> usize {
        self.clock.load() / clock::TICK
    }

    /// The word's record at this moment.
    pub fn inspect(&self, address: usize) -> Record {
        Record::decode(self.load_record(address))
    }

    /// Whether no word is private, watched, reserved or guarded.
    pub fn is_idle(&self) -> bool {
        self.clock.load() & (clock::PRIVATE | clock::WATCHED | clock::RESERVED | clock::GUARDED)
            == 0
    }

    /// Whether a transaction is waiting for a change to this word.
    pub fn has_watch_on(&self, address: usize) -> bool {
        if self.clock.load() & clock::WATCHED == 0 {
            return false;
        }
        let mut held = self.lock();
        let is_watched = self.guarded(&mut held).watches.covers(address);
        self.unlock(held);
        is_watched
    }

    /// Takes the commit lock, unless the serial transaction of `thread` has it.
    pub fn freeze(&self, thread: usize) -> Option<Frozen> {
        (!self.reservation.is_serial_thread(thread)).then(|| Frozen(self.lock()))
    }

    /// Releases the lock. If only one peer has survived, any other loses its reservation
    /// and its watch.
    pub fn thaw(&self, Frozen(mut held): Frozen, survivor: Option<usize>) {
        if let Some(survivor) = survivor {
            // A writer announces itself before it finds that the clock is locked.
            (self.peers.iter())
                .filter(|peer| peer.activity(Relaxed) == Activity::WRITING_FREELY)
                .for_each(|peer| peer.set_activity(Activity::IDLE, Relaxed));
            self.reservation.forget_waiters();
            let watches = &mut self.guarded(&mut held).watches;
            watches.forget_sleepers(&self.platform);
            let any_left = !watches.is_empty();
            held.set(clock::WATCHED, any_left);
            if !self.is_reserved_by(survivor) {
                self.reservation.revoke(&mut held);
            }
        }
        self.unlock(held);
    }

    #[inline(always)]
    #[allow(clippy::mut_from_ref)]
    fn guarded<'a>(&'a self, _held: &'a mut Held) -> &'a mut Guarded<P> {
        // SAFETY: there is one `Held` at a time, and the result borrows it exclusively.
        unsafe { &mut *self.guarded.get() }
    }
}

impl<P: Platform> Protocol<P> for Records<P> {
    #[inline(always)]
    fn platform(&self) -> &P {
        &self.platform
    }

    #[inline(always)]
    fn begin(&self, tx: &mut Tx<P>) -> Result<()> {
        // Relaxed, with the fence that pairs with the heavy one in `call_roll`.
        tx.peer().set_activity(Activity::IN_TRANSACTION, Relaxed);
        self.platform.light_fence();
        if !self.try_begin(tx) {
            self.begin_slowly(tx);
        }
        Ok(())
    }

    #[inline]
    unsafe fn load(&self, tx: &mut Tx<P>, address: usize) -> Result<usize, Failure> {
        // SAFETY: the caller's promise.
        unsafe {
            match tx.has_fast_path().then(|| self.try_load(tx, address)) {
                Some(Some(value)) => Ok(value),
                _ => self.load_and_extend(tx, address),
            }
        }
    }

    unsafe fn admit_write(&self, tx: &mut Tx<P>, address: usize) -> Result<(), Failure> {
        self.show_progress(tx);
        self.check_not_private(tx, address)
    }

    #[inline(always)]
    unsafe fn commit(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        // A transaction that only read is serialized at its snapshot, before which all is written.
        if tx.writes.is_empty() {
            Ok(())
        } else {
            // SAFETY: the caller's promise.
            unsafe { self.commit_writes(tx) }
        }
    }

    #[inline(always)]
    fn release(&self, tx: &mut Tx<P>) {
        if tx.hold != Hold::Nothing || tx.watch.is_some() {
            self.release_holds(tx);
        }
    }

    fn make_irrevocable(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        self.reserve_for_good(tx)
    }

    unsafe fn make_serial(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        // SAFETY: the caller's promise.
        unsafe { self.enter_serial(tx) }
    }

    unsafe fn watch(&self, tx: &mut Tx<P>, waker: Option<Waker>) -> Result<Watch<P>, Failure> {
        let mut watch = Watch::new(waker);
        match self.watch_reads(tx, &mut watch, 0) {
            Ok(()) => Ok(watch),
            Err(failure) => {
                self.unwatch(watch);
                Err(failure)
            }
        }
    }

    fn unwatch(&self, watch: Watch<P>) {
        let mut held = self.lock();
        self.remove_watch(&mut held, &watch);
        self.unlock(held);
    }

    #[inline]
    unsafe fn nt_read(&self, thread: usize, address: usize, kind: ReadKind) -> usize {
        // SAFETY: the caller's promise.
        unsafe { self.read_with_barrier(thread, address, kind) }
    }

    #[inline(always)]
    unsafe fn nt_update(&self, peer: &Peer<P>, address: usize, update: Update) -> Result<usize> {
        // SAFETY: the caller's promise.
        unsafe { self.update_word(peer, address, update) }
    }

    unsafe fn nt_exclusive(
        &self,
        peer: &Peer<P>,
        words: Range<usize>,
        store: &mut dyn FnMut(),
    ) -> Result<()> {
        self.update_range(peer, words, store)
    }
}
