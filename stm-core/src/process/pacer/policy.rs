//! Whether threads take turns: what was measured and decided. It knows nothing of real threads or
//! of the real time.
//!
//! Now and then it tries the other way for a moment, and keeps whichever does more. Taking turns has
//! to win in writes as well as in transactions, so that threads that poll for each other are left
//! alone.

use std::ops::Range;

// All times are in nanoseconds.

/// Long enough to pay for moving a megabyte of data to another core's cache.
pub const TURN: u64 = 8_000_000;
/// Turns are shorter where so many threads wait that a round would take longer than this.
const ROUND: u64 = 64 * TURN;
/// A trial starts with cold caches. So unless its result is clear after this long, it goes on for
/// as long as a turn.
const TRIAL: u64 = 1_500_000;
/// A way that does less than this part of the other's work has clearly lost.
const HOPELESS: f64 = 0.55;
/// The start of a trial, in which threads wake up or step aside, is not measured.
const SETTLING: u64 = 300_000;
/// The time between trials doubles each time that a trial changes nothing.
const SHORTEST_STAY: u64 = 2 * TURN;
const LONGEST_STAY: u64 = 32 * TURN;
/// Taking turns delays threads, so it has to be this much faster.
const MARGIN: f64 = 1.15;

/// Transactions and writes per nanosecond.
#[derive(Clone, Copy, Default)]
struct Rates(f64, f64);

#[derive(Default)]
pub struct Policy {
    pub taking_turns: bool,
    /// During a trial, the rates of the way that it is compared with.
    incumbent: Option<Rates>,
    is_settling: bool,
    /// When turns were last tried, and how long to do without them if they are given up soon after.
    tried_turns_at: u64,
    penalty: u64,
    stay: u64,
    /// The current measurement: its start, the writes before it, and its transactions.
    since: u64,
    writes_before: usize,
    transactions: u64,
    /// The last thread to tick, and whether another one has during this measurement.
    last_thread: usize,
    is_shared: bool,
    pub holder: usize,
    /// The end of the last turn that is booked.
    pub booked_until: u64,
}

impl Policy {
    pub fn observe(&mut self, now: u64, thread: usize, transactions: u32, writes: usize) {
        self.transactions += u64::from(transactions);
        self.is_shared |= std::mem::replace(&mut self.last_thread, thread) != thread;
        let elapsed = now.saturating_sub(self.since);
        let planned = match self.incumbent {
            Some(_) if self.is_settling => SETTLING,
            Some(_) => TRIAL,
            // A trial cancels all bookings, so first each thread gets its turn.
            None if self.taking_turns => self.stay.max(self.booked_until.saturating_sub(now)),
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
                if !self.taking_turns {
                    self.tried_turns_at = now;
                }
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
                let is_hopeless =
                    rates.0 < HOPELESS * incumbent.0 || rates.1 < HOPELESS * incumbent.1;
                if !has_changed && !is_hopeless && elapsed < TURN - TRIAL {
                    return;
                }
                self.stay = if has_changed {
                    SHORTEST_STAY
                } else {
                    (2 * self.stay).clamp(SHORTEST_STAY, LONGEST_STAY)
                };
                (self.taking_turns, self.incumbent) = (turns_win, None);
            }
        }
        self.start_measuring(now, writes);
    }

    /// Ends turns, because their holder has gone off to do something else.
    pub fn give_up_turns(&mut self, now: u64, writes: usize) {
        (self.taking_turns, self.incumbent, self.is_settling) = (false, None, false);
        // After turns that went well for a while, a hypervisor has more likely stopped the holder.
        self.penalty = match now.saturating_sub(self.tried_turns_at) < SHORTEST_STAY {
            true => (2 * self.penalty).clamp(TURN / 2, LONGEST_STAY / 2),
            false => 0,
        };
        self.stay = self.penalty;
        self.start_measuring(now, writes);
    }

    fn start_measuring(&mut self, now: u64, writes: usize) {
        (self.since, self.writes_before) = (now, writes);
        (self.transactions, self.is_shared) = (0, false);
    }

    /// Books a turn for a thread that has none, behind this many that wait.
    pub fn book(&mut self, now: u64, thread: usize, waiting: usize) -> Option<Range<u64>> {
        (self.taking_turns && self.holder != thread).then(|| {
            let start = self.booked_until.max(now);
            self.booked_until = start + TURN.min(ROUND / (waiting as u64 + 1));
            // With many threads it takes a while until all have stepped aside.
            if self.is_settling {
                self.since = now;
            }
            start..self.booked_until
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::process::pacer::TICK;

    /// Runs two threads for a second of made-up time, with these transactions and writes per tick
    /// when they take turns and when they run together. Returns the share of the time in turns.
    fn share_in_turns(turns: (u32, usize), together: (u32, usize)) -> f64 {
        share_in_turns_with(|_| turns, together)
    }

    /// The same, where the work of turns depends on how long they have been taken.
    fn share_in_turns_with(turns: impl Fn(u64) -> (u32, usize), together: (u32, usize)) -> f64 {
        let (mut policy, mut writes, mut in_turns, mut age) = (Policy::default(), 0, 0, 0);
        let ticks = 1_000_000_000 / TICK;
        for tick in 0..ticks {
            let (now, is_taking_turns) = (tick * TICK, policy.taking_turns);
            let (done, thread) = match is_taking_turns {
                true => (turns(age), now / TURN % 2),
                false => (together, tick % 2),
            };
            writes += done.1;
            age = if is_taking_turns { age + TICK } else { 0 };
            policy.observe(now, 1 + thread as usize, done.0, writes);
            in_turns += u64::from(is_taking_turns);
        }
        in_turns as f64 / ticks as f64
    }

    #[test]
    fn threads_take_turns_only_where_that_is_faster() {
        assert!(share_in_turns((1000, 1000), (300, 300)) > 0.95);
        assert!(share_in_turns((1000, 200), (1500, 300)) < 0.07);
    }

    #[test]
    fn a_trial_outlasts_cold_caches() {
        let warming = |age| {
            if age < 2 * TRIAL {
                (700, 700)
            } else {
                (2000, 2000)
            }
        };
        assert!(share_in_turns_with(warming, (1000, 1000)) > 0.9);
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
        let turns = [1, 2, 3].map(|thread| policy.book(0, thread, 0));
        assert_eq!(turns, [None, Some(0..TURN), Some(TURN..2 * TURN)]);
        let crowded = policy.book(0, 4, 639).unwrap();
        assert_eq!(crowded.end - crowded.start, TURN / 10);
    }

    #[test]
    fn no_trial_cancels_a_round_before_each_thread_has_had_its_turn() {
        let mut policy = Policy {
            taking_turns: true,
            stay: SHORTEST_STAY,
            ..Policy::default()
        };
        let last = (1..=40)
            .filter_map(|thread| policy.book(0, thread, thread))
            .last()
            .unwrap();
        for (holder, now) in (0..last.end).step_by(TURN as usize).enumerate() {
            policy.observe(now, holder, 1000, holder);
            assert!(policy.taking_turns);
            policy.book(now, 41 + holder, 40);
        }
    }

    #[test]
    fn only_turns_that_are_given_up_at_once_are_tried_ever_less_often() {
        let mut policy = Policy::default();
        let stays = [0, 0, SHORTEST_STAY].map(|now| {
            policy.give_up_turns(now, 0);
            policy.stay
        });
        assert_eq!(stays, [TURN / 2, TURN, 0]);
    }
}
