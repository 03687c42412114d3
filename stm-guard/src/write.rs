//! One legacy store as a non-transactional write, from wherever it trapped.
//!
//! Usually the store takes the turn and the commit lock. If its own thread has them, it is part of
//! what that thread is doing: `malloc` under the lock, or a serial transaction. And it may pass a
//! holder that is stuck, since the trapped thread can hold any lock of the program's or of libc's.

use crate::locks::{Machine, TURN};
use crate::sys::{self, Apart, Warning};
use jungle_stm::engine::{LegacyWrite, Patience, WORD};
use jungle_stm::hardware::os::now;
use jungle_stm::raw::GuardHost;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

// Flags of the turn. SeqCst throughout, for the checks on both sides of setting one.
/// A store has passed the holder.
const PASSED: usize = 1;
/// No more may.
const CLOSED: usize = 2;
/// The holder is a serial transaction that has taken too long.
const OVERDUE: usize = 4;

/// Nanoseconds for which a store waits for a holder that sleeps on a lock, and for a serial one.
const STUCK_ASLEEP: u64 = 2_000_000;
const STUCK_SERIAL: u64 = 1_000_000_000;

/// Since when the holders of the turn and of the reservation have slept on a lock, or 0.
static ASLEEP: Apart<[AtomicU64; 2]> = Apart([const { AtomicU64::new(0) }; 2]);

pub fn host() -> GuardHost {
    GuardHost::existing().unwrap_or_else(|| sys::stop(format_args!("the guard has no runtime")))
}

fn is_stuck(asleep: &AtomicU64) -> bool {
    let since = asleep.load(SeqCst);
    since != 0 && now() > since + STUCK_ASLEEP
}

/// Runs `sleep`, a wait on the futex at `word`, and lets stores know if that holds them up.
pub fn sleep_on_lock(word: usize, sleep: impl FnOnce() -> isize) -> isize {
    let host = host();
    // The engine's own waits end whatever the trapped threads hold.
    let is_engines = word.wrapping_sub(sys::address(host.records())) < size_of_val(host.records());
    let asleep = match () {
        () if is_engines => return sleep(),
        () if TURN.is_mine() => &ASLEEP[0],
        () if host.records().is_reserved_by(host.peer()) => &ASLEEP[1],
        () => return sleep(),
    };
    asleep.store(now(), SeqCst);
    let result = sleep();
    asleep.store(0, SeqCst);
    result
}

/// Lets no more stores pass the calling thread's turn, and returns whether any did.
pub fn close_turn() -> bool {
    // The holder may have left a sleep by `longjmp` or by cancellation.
    if ASLEEP[0].load(SeqCst) != 0 {
        ASLEEP[0].store(0, SeqCst);
    }
    let was_passed = TURN.word.fetch_or(CLOSED, SeqCst) & PASSED != 0;
    if was_passed {
        // The last of them may still be under way.
        drop(Machine::lock());
    }
    was_passed
}

fn may_pass(waited: u64) -> bool {
    let is_overdue = waited > STUCK_SERIAL || TURN.word.load(SeqCst) & OVERDUE != 0;
    is_stuck(&ASLEEP[0]) || (is_overdue && host().records().is_serial())
}

/// Keeps the holder from ending its turn until the result is dropped, if it is still stuck.
fn pass(waited: u64) -> Option<Machine> {
    let machine = Machine::lock();
    let flags = if waited > STUCK_SERIAL {
        PASSED | OVERDUE
    } else {
        PASSED
    };
    let mark = |word| (word != 0 && word & CLOSED == 0).then_some(word | flags);
    TURN.word.fetch_update(SeqCst, SeqCst, mark).ok()?;
    // The turn that was marked may be a later one than the one that was stuck.
    if !may_pass(waited) || TURN.word.load(SeqCst) & PASSED == 0 {
        return None;
    }
    if waited > STUCK_SERIAL {
        sys::warn(
            Warning::LongIrrevocable,
            format_args!(
                "an irrevocable transaction has held up a legacy store for a second\n  \
                 it may be waiting for that thread, so it is no longer isolated from legacy stores"
            ),
        );
    }
    Some(machine)
}

/// The right to change guarded pages. It must be [ended](Self::end).
#[must_use]
pub struct Write {
    pub machine: Machine,
    /// The commit lock, unless this is [unannounced](Self::unannounced).
    locked: Option<LegacyWrite>,
}

impl Write {
    /// The right to change pages on which no transaction relies, or to join a write under way.
    pub fn unannounced(machine: Machine) -> Self {
        Self {
            machine,
            locked: None,
        }
    }

    pub fn begin() -> Self {
        if TURN.is_mine() || Machine::is_mine() {
            return Self::unannounced(Machine::lock());
        }
        let (host, mut patience) = (host(), Patience::default());
        patience.is_from_handler = sys::local().has_interrupted_reservation.get();
        loop {
            let mut waited = 0;
            let has_turn = TURN.acquire(|so_far| {
                waited = so_far;
                may_pass(waited)
            });
            if !has_turn {
                match pass(waited) {
                    Some(machine) => return Self::unannounced(machine),
                    None => continue,
                }
            }
            patience.is_holder_stuck = is_stuck(&ASLEEP[1]);
            if let locked @ Some(_) = host.records().begin_legacy(host.peer(), &mut patience) {
                return Self {
                    machine: Machine::lock(),
                    locked,
                };
            }
            TURN.release();
            sys::nap();
        }
    }

    /// Whether no commit is under way, and no transaction can start to wait for a word.
    pub fn has_commit_lock(&self) -> bool {
        self.locked.is_some()
    }

    /// Announces a store to these bytes, which lie on guarded pages.
    pub fn own(&self, bytes: Range<usize>) {
        if let Some(locked) = &self.locked {
            host().records().own_legacy(locked, whole_words(bytes));
        }
    }

    /// Lets transactions at bytes that were [announced](Self::own) again.
    pub fn disown(&mut self, bytes: Range<usize>) {
        if let Some(locked) = &mut self.locked {
            host().records().release_legacy(locked, whole_words(bytes));
        }
    }

    /// Ends the write, given all that it has announced and not disowned.
    pub fn end(mut self, owned: impl IntoIterator<Item = Range<usize>>) {
        owned.into_iter().for_each(|bytes| self.disown(bytes));
        drop(self.machine);
        if let Some(locked) = self.locked {
            host().records().end_legacy(locked);
            TURN.release();
        }
    }
}

fn whole_words(bytes: Range<usize>) -> Range<usize> {
    bytes.start & !(WORD - 1)..bytes.end.next_multiple_of(WORD)
}
