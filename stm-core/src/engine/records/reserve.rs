//! The starvation guard: a transaction that keeps conflicting reserves the right to write.
//!
//! While it holds the reservation no other thread writes, so it cannot conflict. Readers go on.
//! The reservation is a lease, which a waiting writer ends once it has run out, or once its holder
//! has made no access for [`STALL`]. A holder whose lease ran out asks for twice as long the next
//! time, so it commits in the end, and a stalled one holds nobody up for long. An irrevocable
//! transaction has a reservation that cannot be ended.

use super::Records;
use super::clock::{Held, RESERVED};
use crate::Result;
use crate::engine::tx::Hold;
use crate::engine::{Atomic, Counter, Failure, Fault, Platform, Tx};
use std::sync::atomic::Ordering::Relaxed;

/// Nanoseconds without an access after which the holder of a lease counts as stalled.
const STALL: u64 = 1_000_000_000;

/// Nanoseconds for which a new reservation lets the writers pass that waited for the last one.
const COURTESY: u64 = 20_000_000;

const FOR_GOOD: usize = usize::MAX;

/// Stands for all legacy stores among the waiters. They are not counted, since one may go ahead
/// without taking the lock again.
const LEGACY_WAITS: usize = 1 << (usize::BITS - 1);

/// What a legacy store that waits for a reservation has seen so far.
#[derive(Default)]
pub struct Patience {
    /// Whether the holder sleeps on a lock, which the storing thread may have.
    pub is_holder_stuck: bool,
    /// Whether a signal handler makes the store, which is then no part of the holder's work.
    pub is_from_handler: bool,
    pulse: usize,
    since: u64,
}

/// All of this is Relaxed. It changes under the commit lock, and whatever a waiter reads outside
/// the lock only decides when it takes the lock to look again.
#[repr(align(128))]
pub struct Reservation<P: Platform> {
    /// The peer that holds the reservation, or 0.
    holder: P::Atomic,
    deadline: P::Atomic,
    /// Counts grants and the holder's accesses.
    pulse: P::Atomic,
    /// How many writers wait for the reservation to end, and [`LEGACY_WAITS`].
    waiters: P::Atomic,
    /// The thread whose transaction is serial, or 0.
    serial_thread: P::Atomic,
}

impl<P: Platform> Reservation<P> {
    pub fn new() -> Self {
        let zero = || P::Atomic::new(0);
        Self {
            holder: zero(),
            deadline: zero(),
            pulse: zero(),
            waiters: zero(),
            serial_thread: zero(),
        }
    }

    pub fn set_serial_thread(&self, thread: usize) {
        self.serial_thread.store(thread, Relaxed);
    }

    /// This comes after the release of the lock, so another thread may be serial already.
    pub fn clear_serial_thread(&self, thread: usize) {
        _ = self
            .serial_thread
            .compare_exchange(thread, 0, Relaxed, Relaxed);
    }

    pub fn is_serial_thread(&self, thread: usize) -> bool {
        thread != 0 && self.serial_thread.load(Relaxed) == thread
    }

    fn count_waiter(&self, change: isize) {
        self.waiters.store(
            self.waiters.load(Relaxed).wrapping_add_signed(change),
            Relaxed,
        );
    }

    /// A store that is still kept out says so again at its next try.
    pub fn set_legacy_waits(&self, waits: bool) {
        let others = self.waiters.load(Relaxed) & !LEGACY_WAITS;
        let legacy = if waits { LEGACY_WAITS } else { 0 };
        self.waiters.store(others | legacy, Relaxed);
    }

    /// Forgets the waiters, in the child of a `fork`.
    pub fn forget_waiters(&self) {
        self.waiters.store(0, Relaxed);
    }

    fn beat(&self) {
        self.pulse
            .store(self.pulse.load(Relaxed).wrapping_add(1), Relaxed);
    }

    fn grant(&self, held: &mut Held, holder: usize, deadline: usize) {
        self.deadline.store(deadline, Relaxed);
        self.beat();
        self.holder.store(holder, Relaxed);
        held.set(RESERVED, true);
    }

    pub fn revoke(&self, held: &mut Held) {
        self.holder.store(0, Relaxed);
        held.set(RESERVED, false);
    }
}

impl<P: Platform> Records<P> {
    /// Takes the commit lock once no other peer has a reservation, unless the wait is interrupted.
    #[inline]
    pub(super) fn lock_for_writing(&self, peer: usize, waited: &mut bool) -> Result<Held> {
        let held = self.lock_noting(waited);
        if held.has(RESERVED) && !self.platform.has(Fault::NoReservation) {
            return self.outwait_reservation(held, peer, waited);
        }
        Ok(held)
    }

    #[cold]
    fn outwait_reservation(&self, mut held: Held, peer: usize, waited: &mut bool) -> Result<Held> {
        let reservation = &self.reservation;
        while held.has(RESERVED) && reservation.holder.load(Relaxed) != peer {
            *waited = true;
            let (holder, deadline) = (
                reservation.holder.load(Relaxed),
                reservation.deadline.load(Relaxed),
            );
            let (pulse, since) = (reservation.pulse.load(Relaxed), self.platform.now());
            reservation.count_waiter(1);
            self.unlock(held);

            let look_again = (deadline as u64).min(since + STALL);
            let wait = self.platform.wait_unless_interrupted(
                &reservation.holder,
                holder,
                Some(look_again),
            );

            held = self.lock();
            reservation.count_waiter(-1);
            if let Err(error) = wait {
                self.unlock(held);
                return Err(error);
            }
            let (deadline, now) = (reservation.deadline.load(Relaxed), self.platform.now());
            let stalled = now >= since + STALL && reservation.pulse.load(Relaxed) == pulse;
            if deadline != FOR_GOOD && (stalled || now >= deadline as u64) {
                reservation.revoke(&mut held);
            }
        }
        self.account_for_unversioned(&mut held);
        Ok(held)
    }

    /// Takes the lock for a new reservation. Those who waited for the last one go first, or a thread
    /// that reserves again and again would starve them.
    fn lock_for_reserving(&self, peer: usize) -> Result<Held> {
        let (waiters, deadline) = (&self.reservation.waiters, self.platform.now() + COURTESY);
        loop {
            let held = self.lock();
            let count = waiters.load(Relaxed);
            // A thread that finds a reservation becomes one of the waiters, and goes on after it.
            if held.has(RESERVED) || count == 0 || self.platform.now() >= deadline {
                if count & LEGACY_WAITS != 0 {
                    self.reservation.set_legacy_waits(false);
                }
                return self.outwait_reservation(held, peer, &mut false);
            }
            self.unlock(held);
            self.platform.wait_while(waiters, count, Some(deadline));
        }
    }

    /// Whether this peer has the reservation.
    pub fn is_reserved_by(&self, peer: usize) -> bool {
        peer != 0 && self.reservation.holder.load(Relaxed) == peer
    }

    /// Whether a legacy store may go ahead in spite of the reservation, which ends if it is overdue.
    pub(super) fn admits_legacy(
        &self,
        held: &mut Held,
        peer: usize,
        patience: &mut Patience,
    ) -> bool {
        let is_own = self.is_reserved_by(peer);
        let reservation = &self.reservation;
        let (pulse, now) = (reservation.pulse.load(Relaxed), self.platform.now());
        if patience.since == 0 || patience.pulse != pulse {
            (patience.pulse, patience.since) = (pulse, now);
        }
        let is_stalled = now >= patience.since + STALL;
        match reservation.deadline.load(Relaxed) {
            FOR_GOOD => is_own || is_stalled || patience.is_holder_stuck,
            _ if is_own && !patience.is_from_handler => true,
            deadline if is_own || is_stalled || now >= deadline as u64 => {
                reservation.revoke(held);
                true
            }
            _ => false,
        }
    }

    /// Gives a transaction that is about to begin a lease of this many nanoseconds. One that is
    /// interrupted begins without.
    pub(super) fn reserve(&self, tx: &mut Tx<P>, lease: u64) {
        let Ok(mut held) = self.lock_for_reserving(tx.peer().id()) else {
            return;
        };
        let deadline = self
            .platform
            .now()
            .saturating_add(lease)
            .min(FOR_GOOD as u64 - 1);
        self.reservation
            .grant(&mut held, tx.peer().id(), deadline as usize);
        self.unlock(held);
        tx.take_hold(Hold::Lease(deadline));
        tx.peer().count(Counter::Reservations);
    }

    pub(super) fn reserve_for_good(&self, tx: &mut Tx<P>) -> Result<(), Failure> {
        let mut held = self.lock_for_reserving(tx.peer().id())?;
        let result = self.extend(tx, held.value());
        if result.is_ok() {
            self.reservation.grant(&mut held, tx.peer().id(), FOR_GOOD);
            tx.take_hold(Hold::Irrevocable);
            Self::adopt(tx, held.value());
        } else {
            tx.contention.lose_patience();
        }
        self.unlock(held);
        result
    }

    /// Shows waiting writers that the holder of a lease is still working.
    #[inline]
    pub(super) fn show_progress(&self, tx: &Tx<P>) {
        if matches!(tx.hold, Hold::Lease(_))
            && self.reservation.holder.load(Relaxed) == tx.peer().id()
        {
            self.reservation.beat();
        }
    }

    /// Gives up the transaction's reservation, or learns why it has lost it.
    pub(super) fn end_reservation(&self, held: &mut Held, tx: &mut Tx<P>) {
        let hold = std::mem::replace(&mut tx.hold, Hold::Nothing);
        if held.has(RESERVED) && self.reservation.holder.load(Relaxed) == tx.peer().id() {
            self.reservation.revoke(held);
        } else if let Hold::Lease(deadline) = hold {
            match self.platform.now() < deadline {
                true => tx.contention.stalled(),
                false => tx.contention.outlasted_lease(),
            }
        }
    }
}
