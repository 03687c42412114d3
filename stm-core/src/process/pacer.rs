//! The pacer: keeps busy threads from getting in each other's way.
//!
//! Threads that commit at a high rate pass cache lines back and forth, and can be several times
//! slower than one thread alone, even without a conflict. Whether they are depends on the program
//! and the machine, so a [policy] measures it, and lets them take turns while that does more. Turns
//! are booked in the order of arrival and end by the clock. The next in line keeps an eye on the
//! holder, and ends all turns if that has stopped running transactions.
//!
//! With more busy threads than processors, the kernel would stop each in mid-transaction, where it
//! keeps freed memory from being reused and may hold the commit lock. So they then yield between
//! transactions, before their time slice ends.
//!
//! Only threads that run transactions back to back take part. Nothing here bears on correctness.

mod census;
mod policy;

use crate::hardware::{blocking, os};
use census::Census;
use policy::{Policy, TURN};
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};

// All times are in nanoseconds.

/// A busy thread looks at the pacer about this often.
const TICK: u64 = 25_000;
const FEWEST_PER_TICK: u32 = 16;
const MOST_PER_TICK: u32 = 4096;
/// A thread that starts transactions less often than this is never held back.
const BUSY: u64 = 40_000;
/// The holder of a turn has gone away if it has not ticked for this long.
const ABSENCE: u64 = 1_500_000;
/// How long a thread runs in a crowd before it yields: less than the kernel's shortest time slice.
const SLICE: u64 = 500_000;

/// One thread's count of transactions up to its next tick, and its place in the pacer.
pub struct Pace {
    left: u32,
    period: u32,
    last_tick: u64,
    /// When the thread's last turn was to end.
    turn_ends: u64,
    /// When it last yielded or waited.
    last_break: u64,
    counted_in: u64,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            left: 64,
            period: 64,
            last_tick: 0,
            turn_ends: 0,
            last_break: 0,
            counted_in: 0,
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

    pub fn is_due(&self) -> bool {
        self.left == 0
    }

    /// The time of the last tick.
    pub fn last_tick(&self) -> u64 {
        self.last_tick
    }

    /// Starts the next period, and returns the transactions of the last one if it was a busy one.
    fn restart(&mut self) -> Option<u32> {
        let now = os::now();
        let (done, elapsed) = (self.period, now - self.last_tick);
        let wanted = u64::from(done) * TICK / elapsed.max(1);
        self.period = (wanted.clamp(u64::from(done / 2), u64::from(2 * done)) as u32)
            .clamp(FEWEST_PER_TICK, MOST_PER_TICK);
        (self.left, self.last_tick) = (self.period, now);
        (elapsed < u64::from(done) * BUSY).then_some(done)
    }
}

/// What a thread is to do at its tick.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Advice {
    /// It is not busy, and goes on.
    Stroll,
    /// It goes on.
    Run,
    /// It goes on, and all others are about to step aside.
    RunAlone,
    /// It steps aside for whoever wants the processor.
    Yield,
    /// It steps aside until its turn starts, or this round of turns ends.
    Wait { start: u64, end: u64, round: usize },
}

#[derive(Default)]
struct State {
    policy: Policy,
    census: Census,
    /// The last tick of any busy thread.
    last_tick: u64,
}

/// Its atomics order nothing.
#[repr(align(128))]
pub struct Pacer {
    is_on: bool,
    processors: usize,
    state: Mutex<State>,
    /// Changes whenever turns end, which wakes those who wait for theirs.
    round: AtomicUsize,
    /// The last thread to have begun its turn.
    holder: AtomicUsize,
    /// How many threads wait for their turn.
    waiting: AtomicUsize,
}

impl Pacer {
    pub fn new(is_on: bool) -> Self {
        Self {
            is_on,
            processors: os::processors(),
            state: Mutex::default(),
            round: AtomicUsize::new(0),
            holder: AtomicUsize::new(0),
            waiting: AtomicUsize::new(0),
        }
    }

    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        super::lock(&self.state)
    }

    /// Forgets the other threads and their turns, in the child of a `fork`.
    pub fn end_turns(&self) {
        *super::lock(&self.state) = State::default();
        self.waiting.store(0, Relaxed);
    }

    /// Reports a thread's progress, and the engine's count of writes.
    pub fn tick(&self, pace: &mut Pace, thread: usize, writes: usize) -> Advice {
        let Some(done) = pace.restart() else {
            return Advice::Stroll;
        };
        let Some(Ok(mut state)) = self.is_on.then(|| self.state.try_lock()) else {
            return Advice::Run;
        };
        let now = pace.last_tick;
        state.last_tick = now;
        let State { policy, census, .. } = &mut *state;
        let is_crowded = census.count(now, &mut pace.counted_in) > self.processors;
        let was_taking_turns = policy.taking_turns;
        policy.observe(now, thread, done, writes);
        match (was_taking_turns, policy.taking_turns) {
            (true, true) => self.keep_turn(policy, pace, thread),
            (false, true) => {
                self.holder.store(thread, Relaxed);
                (policy.booked_until, pace.turn_ends) = (now + TURN, now + TURN);
                Advice::RunAlone
            }
            (true, false) => {
                self.end_round(state);
                Advice::Run
            }
            (false, false) if is_crowded && now - pace.last_break >= SLICE => Advice::Yield,
            (false, false) => Advice::Run,
        }
    }

    fn end_round(&self, state: MutexGuard<State>) {
        self.round.fetch_add(1, Relaxed);
        drop(state);
        os::wake_all(&self.round);
    }

    /// Lets the holder of the turn go on, and books a turn for any other thread.
    fn keep_turn(&self, policy: &mut Policy, pace: &mut Pace, thread: usize) -> Advice {
        let (now, round) = (pace.last_tick, self.round.load(Relaxed));
        policy.holder = self.holder.load(Relaxed);
        if let Some(Range { start, end }) = policy.book(now, thread, self.waiting.load(Relaxed)) {
            return Advice::Wait { start, end, round };
        }
        // The next thread is about to wake. Both are slow until this one has noticed.
        if now + TICK > pace.turn_ends && policy.booked_until > pace.turn_ends {
            pace.period = (pace.period / 4).max(FEWEST_PER_TICK);
            pace.left = pace.period;
        }
        Advice::Run
    }

    /// Follows the advice to yield or to wait. Returns whether a turn of the thread has begun.
    pub fn step_aside(
        &self,
        pace: &mut Pace,
        thread: usize,
        advice: Advice,
        writes: impl Fn() -> usize,
    ) -> bool {
        let mut has_turn = false;
        if let Advice::Wait { start, end, round } = advice {
            self.waiting.fetch_add(1, Relaxed);
            blocking(|| self.await_turn(start, round, &writes));
            // The child of a `fork` from a signal handler has set the count to 0.
            _ = (self.waiting).fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
            has_turn = self.round.load(Relaxed) == round;
            if has_turn {
                self.holder.store(thread, Relaxed);
            }
            pace.turn_ends = end;
        } else {
            blocking(std::thread::yield_now);
        }
        pace.last_tick = os::now();
        pace.last_break = pace.last_tick;
        has_turn
    }

    fn await_turn(&self, start: u64, round: usize, writes: impl Fn() -> usize) {
        let mut now = os::now();
        while self.round.load(Relaxed) == round && now < start {
            let look = (now.max(start.saturating_sub(TURN)) + ABSENCE).min(start);
            os::sleep_while(&self.round, round, Some(look));
            now = os::now();
            if let Ok(mut state) = self.state.try_lock()
                && self.round.load(Relaxed) == round
                && now < start
                && now.saturating_sub(state.last_tick) >= ABSENCE
            {
                state.policy.give_up_turns(now, writes());
                self.end_round(state);
            }
        }
    }
}
