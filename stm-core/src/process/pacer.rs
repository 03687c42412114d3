//! The pacer: keeps busy threads from getting in each other's way.
//!
//! Threads that commit at a high rate pass cache lines back and forth, and can be several times
//! slower than one thread alone, even without a conflict. Whether they are depends on the program
//! and the machine, so a [policy] measures it, and lets them take turns while that does more. Turns
//! are booked in the order of arrival and end by the clock, so nobody waits for a thread that has
//! stopped.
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
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

// All times are in nanoseconds.

/// A busy thread looks at the pacer about this often.
const TICK: u64 = 25_000;
const FEWEST_PER_TICK: u32 = 16;
const MOST_PER_TICK: u32 = 4096;
/// A thread that starts transactions less often than this is never held back.
const BUSY: u64 = 40_000;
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
    Wait { start: u64, round: usize },
}

#[derive(Default)]
struct State {
    policy: Policy,
    census: Census,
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
}

impl Pacer {
    pub fn new(is_on: bool) -> Self {
        Self {
            is_on,
            processors: os::processors(),
            state: Mutex::default(),
            round: AtomicUsize::new(0),
            holder: AtomicUsize::new(0),
        }
    }

    /// Holds the mutexes, for a `fork`.
    pub fn freeze(&'static self) -> impl Sized {
        super::lock(&self.state)
    }

    /// Forgets the other threads and their turns, in the child of a `fork`.
    pub fn end_turns(&self) {
        *super::lock(&self.state) = State::default();
    }

    /// Reports a thread's progress, and the engine's count of writes.
    pub fn tick(&self, pace: &mut Pace, thread: usize, writes: usize) -> Advice {
        let Some(done) = pace.restart() else {
            return Advice::Stroll;
        };
        let Some(Ok(mut state)) = self.is_on.then(|| self.state.try_lock()) else {
            return Advice::Run;
        };
        let (State { policy, census }, now) = (&mut *state, pace.last_tick);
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
                self.round.fetch_add(1, Relaxed);
                drop(state);
                os::wake_all(&self.round);
                Advice::Run
            }
            (false, false) if is_crowded && now - pace.last_break >= SLICE => Advice::Yield,
            (false, false) => Advice::Run,
        }
    }

    /// Lets the holder of the turn go on, and books a turn for any other thread.
    fn keep_turn(&self, policy: &mut Policy, pace: &mut Pace, thread: usize) -> Advice {
        let (now, round) = (pace.last_tick, self.round.load(Relaxed));
        policy.holder = self.holder.load(Relaxed);
        if let Some(start) = policy.book(now, thread) {
            return Advice::Wait { start, round };
        }
        // The next thread is about to wake. Both are slow until this one has noticed.
        if now + TICK > pace.turn_ends && policy.booked_until > pace.turn_ends {
            pace.period = (pace.period / 4).max(FEWEST_PER_TICK);
            pace.left = pace.period;
        }
        Advice::Run
    }

    /// Follows the advice to yield or to wait. Returns whether a turn of the thread has begun.
    pub fn step_aside(&self, pace: &mut Pace, thread: usize, advice: Advice) -> bool {
        let mut has_turn = false;
        if let Advice::Wait { start, round } = advice {
            blocking(|| {
                while self.round.load(Relaxed) == round && os::now() < start {
                    os::sleep_while(&self.round, round, Some(start));
                }
            });
            has_turn = self.round.load(Relaxed) == round;
            if has_turn {
                self.holder.store(thread, Relaxed);
            }
            pace.turn_ends = start + TURN;
        } else {
            blocking(std::thread::yield_now);
        }
        pace.last_tick = os::now();
        pace.last_break = pace.last_tick;
        has_turn
    }
}
