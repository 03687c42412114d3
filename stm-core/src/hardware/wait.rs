//! Waiting for other threads: spin briefly, then yield, then sleep.

use super::os;
use crate::{Error, Result};
use std::hint::spin_loop;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A few microseconds: longer than a commit, shorter than a context switch.
const SPINS: u32 = 100;
const YIELDS: u32 = 8;
const FIRST_NAP: u64 = 20_000;
const LONGEST_NAP: u64 = 1_000_000;
const INTERRUPT_POLL: u64 = 50_000_000;

static BLOCKING_HOOK: OnceLock<fn(&mut dyn FnMut())> = OnceLock::new();
static INTERRUPT_HOOK: OnceLock<fn() -> bool> = OnceLock::new();

/// Has every wait that gives up the processor run through `hook`, which must call its argument
/// once. An interpreter releases its global lock there. The first hook set in a shared object
/// stays, and covers the calls made through that object.
pub fn set_blocking_hook(hook: fn(&mut dyn FnMut())) {
    _ = BLOCKING_HOOK.set(hook);
}

/// Has a long wait for another thread's transaction ask `is_interrupted` now and then. If it says
/// yes, the call that waits fails with [`Error::Conflict`] and has no effect. Its scope is that of
/// [`set_blocking_hook`].
pub fn set_interrupt_hook(is_interrupted: fn() -> bool) {
    _ = INTERRUPT_HOOK.set(is_interrupted);
}

/// Runs a wait that gives up the processor.
pub fn blocking(mut wait: impl FnMut()) {
    match BLOCKING_HOOK.get() {
        Some(hook) => hook(&mut wait),
        None => wait(),
    }
}

/// Spins for a moment, and returns whether the word changed. Relaxed here and below: the caller
/// loads the word again with the order that it needs.
fn changes_soon(word: &AtomicUsize, seen: usize) -> bool {
    (0..SPINS).any(|_| {
        spin_loop();
        word.load(Relaxed) != seen
    })
}

pub fn wait_while(word: &AtomicUsize, seen: usize, deadline: Option<u64>) {
    if changes_soon(word, seen) {
        return;
    }
    blocking(|| {
        let (mut yields, mut nap) = (0, FIRST_NAP);
        while word.load(Relaxed) == seen && deadline.is_none_or(|deadline| os::now() < deadline) {
            if yields < YIELDS {
                yields += 1;
                std::thread::yield_now();
            } else {
                os::sleep_while(word, seen, Some(os::now() + nap));
                nap = (2 * nap).min(LONGEST_NAP);
            }
        }
    });
}

pub fn wait_unless_interrupted(
    word: &AtomicUsize,
    seen: usize,
    deadline: Option<u64>,
) -> Result<()> {
    let Some(is_interrupted) = INTERRUPT_HOOK.get() else {
        wait_while(word, seen, deadline);
        return Ok(());
    };
    let deadline = deadline.unwrap_or(u64::MAX);
    loop {
        wait_while(word, seen, Some(deadline.min(os::now() + INTERRUPT_POLL)));
        if is_interrupted() {
            return Err(Error::Conflict);
        }
        if word.load(Relaxed) != seen || os::now() >= deadline {
            return Ok(());
        }
    }
}

pub fn park(word: &AtomicUsize, seen: usize, deadline: Option<u64>) {
    if !changes_soon(word, seen) {
        blocking(|| os::sleep_while(word, seen, deadline));
    }
}

/// Sleeps for this many nanoseconds, whatever signals arrive.
pub fn sleep(time: u64) {
    let deadline = os::now() + time;
    while os::now() < deadline {
        os::sleep_while(&AtomicUsize::new(0), 0, Some(deadline));
    }
}

/// Spins for a random time that doubles with each conflict, up to a few microseconds.
pub fn back_off(conflicts: u32) {
    if conflicts > 1 {
        let noise = os::now().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (0..=noise % (2 << conflicts.min(6))).for_each(|_| spin_loop());
    }
}
