//! The guard's two locks.
//!
//! The **turn** comes before the engine's commit lock. The **machine** lock comes after it, and
//! covers page states, aliases and the guard's tables; its holder never waits for anything else.
//! The program's signal handlers are put off while a thread has either.

use crate::signals;
use crate::sys::{self, Apart, local, me};
use jungle_stm::hardware::os::now;
use std::cell::UnsafeCell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicUsize, compiler_fence};

const SPINS: u32 = 200;
const YIELDS: u32 = 16;

/// Nanoseconds of waiting after which a thread claims to be next.
const STARVING: u64 = 1_000_000;

/// The bits of a lock's word that are free for flags.
const FLAGS: usize = 15;

/// A lock that knows its holder. Whoever finds it free takes it, unless a waiter is starving.
#[repr(align(128))]
pub struct Lock {
    pub word: AtomicUsize,
    /// The starving waiter, or 0. Relaxed throughout: it only decides who tries.
    next: AtomicUsize,
}

pub static TURN: Apart<Lock> = Apart(Lock::new());
static MACHINE: Apart<Lock> = Apart(Lock::new());

impl Lock {
    const fn new() -> Self {
        Self {
            word: AtomicUsize::new(0),
            next: AtomicUsize::new(0),
        }
    }

    pub fn is_mine(&self) -> bool {
        // Relaxed: only this thread stores its own number.
        self.word.load(Relaxed) & !FLAGS == me()
    }

    /// Takes the lock and returns true, unless `give_up`, which gets the time waited, says so first.
    #[inline]
    pub fn acquire(&self, give_up: impl FnMut(u64) -> bool) -> bool {
        local().locks.set(local().locks.get() + 1);
        compiler_fence(SeqCst);
        self.try_acquire() || self.wait(give_up)
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        let next = self.next.load(Relaxed);
        // Acquire pairs with the Release in `release`.
        (next == 0 || next == me())
            && self.word.load(Relaxed) == 0
            && self
                .word
                .compare_exchange(0, me(), Acquire, Relaxed)
                .is_ok()
    }

    #[cold]
    fn wait(&self, mut give_up: impl FnMut(u64) -> bool) -> bool {
        let spun = (0..SPINS).any(|_| {
            std::hint::spin_loop();
            self.try_acquire()
        });
        if spun {
            return true;
        }
        let (since, mut yields) = (now(), YIELDS);
        let is_acquired = loop {
            if self.try_acquire() {
                break true;
            }
            let waited = now() - since;
            if give_up(waited) {
                break false;
            }
            if waited > STARVING
                && self
                    .next
                    .compare_exchange(0, me(), Relaxed, Relaxed)
                    .is_ok()
            {
                yields = YIELDS;
            }
            if yields == 0 {
                sys::nap();
            } else {
                yields -= 1;
                // SAFETY: the call takes no arguments.
                unsafe { sys::call(libc::SYS_sched_yield, []) };
            }
        };
        _ = self.next.compare_exchange(me(), 0, Relaxed, Relaxed);
        if !is_acquired {
            count_release();
        }
        is_acquired
    }

    #[inline]
    pub fn release(&self) {
        // Release pairs with the Acquire in `try_acquire`.
        self.word.store(0, Release);
        count_release();
    }
}

#[inline]
fn count_release() {
    let local = local();
    compiler_fence(SeqCst);
    local.locks.set(local.locks.get() - 1);
    compiler_fence(SeqCst);
    if local.locks.get() == 0 && local.deferred.load(Relaxed) != 0 {
        signals::deliver_deferred();
    }
}

/// Forgets the waiters, which do not exist in the child of a `fork`.
pub fn forget_waiters() {
    TURN.next.store(0, Relaxed);
    MACHINE.next.store(0, Relaxed);
}

/// Proof that the thread holds the machine lock.
pub struct Machine {
    is_outermost: bool,
}

impl Machine {
    /// Takes the lock, unless a signal has interrupted this thread under it.
    #[inline]
    pub fn lock() -> Self {
        Self {
            is_outermost: !MACHINE.is_mine() && MACHINE.acquire(|_| false),
        }
    }

    pub fn is_mine() -> bool {
        MACHINE.is_mine()
    }
}

impl Drop for Machine {
    #[inline]
    fn drop(&mut self) {
        if self.is_outermost {
            MACHINE.release();
        }
    }
}

/// A static that the machine lock covers.
pub struct Covered<T>(Apart<UnsafeCell<T>>);

// SAFETY: the value is only reached under the machine lock, and no user keeps thread state in it
// beyond one holding of that lock.
unsafe impl<T> Sync for Covered<T> {}

impl<T> Covered<T> {
    pub const fn new(value: T) -> Self {
        Self(Apart(UnsafeCell::new(value)))
    }

    /// Runs `action` on the value. It must not come back to this static, nor fault.
    pub fn with<R>(&self, _machine: &Machine, action: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the lock keeps other threads out, and the program's handlers are put off.
        action(unsafe { &mut *self.0.get() })
    }
}
