//! What a thread remembers of its recent conflicts, for back-off and the starvation guard.

/// The first lease of a reservation, in nanoseconds. It doubles each time that it proves too short.
const FIRST_LEASE: u64 = 4_000_000;

/// Decides when a transaction that keeps conflicting holds other writers back, and for how long.
#[derive(Hash)]
pub(super) struct Contention {
    /// Conflicts since the last transaction that ended otherwise.
    pub conflicts: u32,
    /// The same, weighted by the work that they threw away.
    grievance: u32,
    patience: u32,
    lease: u64,
}

impl Contention {
    pub fn new(patience: u32) -> Self {
        Self {
            conflicts: 0,
            grievance: 0,
            patience,
            lease: FIRST_LEASE,
        }
    }

    /// Notes a conflict that threw away this many reads.
    pub fn conflicted(&mut self, reads: usize) {
        self.conflicts = self.conflicts.saturating_add(1);
        self.grievance = self
            .grievance
            .saturating_add(1 + (reads / 256).min(3) as u32);
    }

    /// Makes the next attempt reserve at once.
    pub fn lose_patience(&mut self) {
        self.grievance = self.grievance.max(self.patience);
    }

    /// The lease that the next attempt should ask for, if it is starving.
    pub fn lease(&self) -> Option<u64> {
        (self.grievance >= self.patience).then_some(self.lease)
    }

    /// Notes that the lease ran out while the transaction was still working.
    pub fn outlasted_lease(&mut self) {
        self.lease = self.lease.saturating_mul(2);
    }

    /// Notes that the transaction stood still while it held others back. It may well be waiting
    /// for one of them, so it has to starve for longer before it may do that again.
    pub fn stalled(&mut self) {
        self.patience = self.patience.saturating_mul(8);
        (self.grievance, self.lease) = (0, FIRST_LEASE);
    }
}
