//! Waiting for other threads with the interpreter released, and letting those who wait get a turn.

use crate::thread::{State, Thread};
use pyo3::ffi;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// While others wait, a thread steps aside this often, for longer than their longest nap.
const TURN: Duration = Duration::from_millis(20);
const PAUSE: Duration = Duration::from_millis(2);

/// How many threads wait in the core. It is a hint, and orders nothing.
static WAITING: AtomicUsize = AtomicUsize::new(0);

fn attached_in_core() -> Option<&'static State> {
    State::existing().filter(|state| state.is_in_core.get())
}

/// The core's blocking hook. The core also waits on threads that are not attached: when one exits,
/// for instance.
///
/// `Python::detach` will not do here. On its way back it releases objects that other threads have
/// dropped, and so could run a finalizer in the middle of a commit.
pub fn wait_released(wait: &mut dyn FnMut()) {
    let Some(state) = attached_in_core() else {
        return wait();
    };
    state.is_in_core.set(false);
    state.is_waiting.set(true);
    WAITING.fetch_add(1, Relaxed);
    // SAFETY: `Thread::core` set the flag, so the thread is attached, and `wait` uses no object.
    unsafe {
        let saved = ffi::PyEval_SaveThread();
        wait();
        ffi::PyEval_RestoreThread(saved);
    }
    WAITING.fetch_sub(1, Relaxed);
    state.is_waiting.set(false);
    state.is_in_core.set(true);
}

/// The core's interrupt hook: whether this is the main thread and Ctrl-C has been pressed. The
/// signal stays pending, since its handler cannot run inside the core.
pub fn is_interrupted() -> bool {
    let Some(state) = attached_in_core() else {
        return false;
    };
    // SAFETY: the thread is attached, and neither call runs Python code.
    unsafe {
        if ffi::PyOS_InterruptOccurred() == 0 {
            return false;
        }
        ffi::PyErr_SetInterrupt();
    }
    state.was_interrupted.set(true);
    true
}

/// The threads that were waiting are not in the child of a fork.
pub fn forget_waiters_at_fork() {
    extern "C" fn in_child() {
        WAITING.store(0, Relaxed);
    }
    // SAFETY: the handler is safe in a child, and the module is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

impl Thread<'_> {
    /// Releases the interpreter now and then between transactions, if others wait in the core.
    ///
    /// A thread that released it only while irrevocable, or while holding the global lock, would
    /// starve them: whenever they could run, they would find it in their way again.
    #[inline]
    pub fn let_waiters_in(self) {
        if WAITING.load(Relaxed) != 0 {
            self.step_aside();
        }
    }

    #[cold]
    fn step_aside(self) {
        let since = self.turn_began.get();
        if since.is_some_and(|since| since.elapsed() < TURN) {
            return;
        }
        if since.is_some() {
            self.py.detach(|| std::thread::sleep(PAUSE));
        }
        self.turn_began.set(Some(Instant::now()));
    }
}
