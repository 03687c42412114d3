//! The pacer: lets busy threads take turns when that is faster than running them together.
//!
//! Threads that commit at a high rate pass cache lines back and forth, and can be several times
//! slower than one thread alone, even without a conflict. Whether they are depends on the program
//! and the machine, so the pacer measures: now and then it tries the other way for a moment, and
//! keeps whichever does more. Taking turns has to win in writes as well as in transactions, so that
//! threads that poll for each other are left alone.
//!
//! Turns are booked in the order of arrival and end by the clock, so nobody waits for a thread that
//! has stopped. Only threads that run transactions back to back take part, between transactions.
//! Nothing here bears on correctness.

use super::pin::LastingPin;
use crate::engine::{Protocol, Records};
use crate::hardware::{Hardware, blocking, os};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

// All times are in nanoseconds.

/// A busy thread looks at the pacer about this often.
const TICK: u64 = 25_000;
const FEWEST_PER_TICK: u32 = 16;
const MOST_PER_TICK: u32 = 4096;
/// A thread that starts transactions less often than this is never held back.
const BUSY: u64 = 10_000;
/// Long enough to pay for moving the data to another core's cache.
const TURN: u64 = 3_000_000;
const TRIAL: u64 = 1_500_000;
/// The start of a trial, in which threads wake up or step aside, is not measured.
const SETTLING: u64 = 300_000;
/// The time between trials doubles each time that a trial changes nothing.
const SHORTEST_STAY: u64 = 2 * TURN;
const LONGEST_STAY: u64 = 64 * TURN;
/// Taking turns delays threads, so it has to be this much faster.
const MARGIN: f64 = 1.05;

/// One thread's count of transactions up to its next tick.
pub struct Pace {
    left: u32,
    period: u32,
    last_tick: u64,
    /// When the thread's last turn was to end.
    turn_ends: u64,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            left: 64,
            period: 64,
            last_tick: 0,
            turn_ends: 0,
        }
    }
}

impl Pace {
    /// Counts a transaction, unless a tick is due first.
    #[inline(always)]
    pub fn try_count(&mut self) -> bool {
        self.left
            .checked_sub(1)
            .map(|left| self.left = left)
            .is_some()
    }

    /// The time of the last tick.
    pub fn last_tick(&self) -> u64 {
        self.last_tick
    }

    pub fn is_due(&self) -> bool {
        self.left == 0
    }
}

/// Transactions and writes per nanosecond.
#[derive(Clone, Copy, Default)]
struct Rates(f64, f64);

/// What was measured and decided. It knows nothing of threads or of the real time.
#[derive(Default)]
struct Policy {
    taking_turns: bool,
    /// During a trial, the rates of the way that it is compared with.
    incumbent: Option<Rates>,
    is_settling: bool,
    stay: u64,
    /// The current measurement: its start, the writes before it, and its transactions.
    since: u64,
    writes_before: usize,
    transactions: u64,
    /// The last thread to tick, and whether another one has during this measurement.
    last_thread: usize,
    is_shared: bool,
    holder: usize,
    /// The end of the last turn that is booked.
    booked_until: u64,
}

impl Policy {
    fn observe(&mut self, now: u64, thread: usize, transactions: u32, writes: usize) {
        self.transactions += u64::from(transactions);
        self.is_shared |= std::mem::replace(&mut self.last_thread, thread) != thread;
        let elapsed = now.saturating_sub(self.since);
        let planned = match self.incumbent {
            Some(_) if self.is_settling => SETTLING,
            Some(_) => TRIAL,
            None => self.stay.max(TRIAL),
        };
        if elapsed < planned {
            return;
        }
        let written = writes.wrapping_sub(self.writes_before);
        let rates = Rates(
            self.transactions as f64 / elapsed as f64,
            written as f64 / elapsed as f64,
        );
        // A measurement that spans a pause of the whole program says nothing.
        let is_valid = self.is_shared && elapsed < planned + 8 * TURN;
        match self.incumbent {
            Some(_) if self.is_settling => self.is_settling = false,
            None if is_valid && written > 0 => {
                (self.incumbent, self.is_settling) = (Some(rates), true);
                self.taking_turns = !self.taking_turns;
            }
            None => (self.taking_turns, self.stay) = (false, 0),
            Some(incumbent) => {
                let (turns, together) = if self.taking_turns {
                    (rates, incumbent)
                } else {
                    (incumbent, rates)
                };
                let turns_win = turns.0 > MARGIN * together.0 && turns.1 > MARGIN * together.1;
                let has_changed = turns_win == self.taking_turns;
                self.stay = if has_changed {
                    SHORTEST_STAY
                } else {
                    (2 * self.stay).clamp(SHORTEST_STAY, LONGEST_STAY)
                };
                (self.taking_turns, self.incumbent) = (turns_win, None);
            }
        }
        (
            self.since,
            self.writes_before,
            self.transactions,
            self.is_shared,
        ) = (now, writes, 0, false);
    }

    /// Books a turn for a thread that has none, and returns when it starts.
    fn book(&mut self, now: u64, thread: usize) -> Option<u64> {
        (self.taking_turns && self.holder != thread).then(|| {
            let start = self.booked_until.max(now);
            self.booked_until = start + TURN;
            // With many threads it takes a while until all have stepped aside.
            if self.is_settling {
                self.since = now;
            }
            start
        })
    }
}

#[repr(align(128))]
pub struct Pacer {
    is_on: bool,
    policy: Mutex<Policy>,
    /// Changes whenever turns end, which wakes those who wait for theirs.
    round: AtomicUsize,
    /// The last thread to have begun its turn.
    holder: AtomicUsize,
}

impl Pacer {
    pub fn new(is_on: bool) -> Self {
        Self {
            is_on,
            policy: Mutex::default(),
            round: AtomicUsize::new(0),
            holder: AtomicUsize::new(0),
        }
    }

    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        super::lock(&self.policy)
    }

    /// Forgets the turns that threads have booked, in the child of a `fork`.
    pub fn end_turns(&self) {
        *super::lock(&self.policy) = Policy::default();
    }

    /// Reports a thread's progress, and waits for its turn if threads are taking turns. A busy
    /// thread keeps its pin while it runs. Returns whether a turn of this thread has just begun.
    pub fn tick(
        &self,
        records: &Records<Hardware>,
        pace: &mut Pace,
        thread: usize,
        pin: &LastingPin,
    ) -> bool {
        let (now, last_turn) = (os::now(), pace.turn_ends);
        let (done, elapsed) = (pace.period, now - pace.last_tick);
        let wanted = u64::from(done) * TICK / elapsed.max(1);
        pace.period = (wanted.clamp(u64::from(done / 2), u64::from(2 * done)) as u32)
            .clamp(FEWEST_PER_TICK, MOST_PER_TICK);
        (pace.left, pace.last_tick) = (pace.period, now);
        let is_busy = elapsed < u64::from(done) * BUSY;
        if is_busy && self.is_on {
            self.take_turn(pace, thread, done, records.writes(), pin);
        }
        match is_busy && records.platform().has_membarrier() {
            true => pin.renew(pace.last_tick),
            false => pin.release(),
        }
        pace.turn_ends != last_turn
    }

    /// The atomics order nothing.
    fn take_turn(
        &self,
        pace: &mut Pace,
        thread: usize,
        done: u32,
        writes: usize,
        pin: &LastingPin,
    ) {
        let (Ok(mut policy), now) = (self.policy.try_lock(), pace.last_tick) else {
            return;
        };
        let was_taking_turns = policy.taking_turns;
        policy.observe(now, thread, done, writes);
        match (was_taking_turns, policy.taking_turns) {
            (false, true) => {
                self.holder.store(thread, Relaxed);
                (policy.booked_until, pace.turn_ends) = (now + TURN, now + TURN);
            }
            (true, false) => {
                self.round.fetch_add(1, Relaxed);
                drop(policy);
                return os::wake_all(&self.round);
            }
            _ => {}
        }
        policy.holder = self.holder.load(Relaxed);
        let (Some(start), round) = (policy.book(now, thread), self.round.load(Relaxed)) else {
            // The next thread is about to wake. Both are slow until this one has noticed.
            if policy.taking_turns
                && now + TICK > pace.turn_ends
                && policy.booked_until > pace.turn_ends
            {
                pace.period = (pace.period / 4).max(FEWEST_PER_TICK);
                pace.left = pace.period;
            }
            return;
        };
        drop(policy);
        pin.release();
        blocking(|| {
            while self.round.load(Relaxed) == round && os::now() < start {
                os::sleep_while(&self.round, round, Some(start));
            }
        });
        if self.round.load(Relaxed) == round {
            self.holder.store(thread, Relaxed);
        }
        (pace.last_tick, pace.turn_ends) = (os::now(), start + TURN);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs two threads for a second of made-up time, with these transactions and writes per tick
    /// when they take turns and when they run together. Returns the share of the time in turns.
    fn share_in_turns(turns: (u32, usize), together: (u32, usize)) -> f64 {
        let (mut policy, mut writes, mut in_turns) = (Policy::default(), 0, 0);
        let ticks = 1_000_000_000 / TICK;
        for tick in 0..ticks {
            let (now, is_taking_turns) = (tick * TICK, policy.taking_turns);
            let (done, thread) = match is_taking_turns {
                true => (turns, now / TURN % 2),
                false => (together, tick % 2),
            };
            writes += done.1;
            policy.observe(now, 1 + thread as usize, done.0, writes);
            in_turns += u64::from(is_taking_turns);
        }
        in_turns as f64 / ticks as f64
    }

    #[test]
    fn threads_take_turns_only_where_that_is_faster() {
        assert!(share_in_turns((1000, 1000), (300, 300)) > 0.95);
        assert!(share_in_turns((1000, 200), (1500, 300)) < 0.05);
    }

    #[test]
    fn threads_that_poll_for_each_other_are_left_alone() {
        assert!(share_in_turns((2000, 1), (500, 100)) < 0.05);
    }

    #[test]
    fn threads_that_only_read_are_never_held_back() {
        assert_eq!(share_in_turns((2000, 0), (500, 0)), 0.0);
    }

    #[test]
    fn turns_are_booked_in_the_order_of_arrival() {
        let mut policy = Policy {
            taking_turns: true,
            holder: 1,
            ..Policy::default()
        };
        let starts = [1, 2, 3].map(|thread| policy.book(10, thread));
        assert_eq!(starts, [None, Some(10), Some(10 + TURN)]);
    }
}
