//! `fork`: the child sees whole transactions, and nothing in it waits for a thread that is gone.
//!
//! The forking thread takes every lock of the runtime, outermost first, and releases them on both
//! sides. The child also forgets the other threads' transactions, reservation and pins. Words that
//! were private to those threads stay so, since they may be half updated.

use super::runtime::Runtime;
use super::thread::Thread;
use crate::engine::{Activity, Frozen, Protocol};
use crate::hardware::spare;
use crate::{Error, Result};
use std::any::Any;
use std::cell::Cell;

/// Nanoseconds for which a fork waits for a transaction that holds a global lock. After that the
/// transaction is taken to be stalled in its body, perhaps waiting for the forking thread.
const PATIENCE: u64 = 1_000_000_000;

struct Locks {
    mutexes: Box<dyn Any>,
    /// `None` if the forking thread's own serial transaction has the commit lock.
    records: Option<Frozen>,
    has_taken: [bool; 2],
    thread: usize,
    /// The forking thread, if it was idle and is marked as active for the time of the fork.
    marked: Option<&'static Thread>,
}

thread_local! {
    /// Never dropped with a value in it, so it needs no destructor and works at any time.
    static LOCKS: Cell<Option<std::mem::ManuallyDrop<Locks>>> = const { Cell::new(None) };
}

/// Installs the handlers. They do nothing until this copy of the crate has a runtime.
pub fn install_handlers() -> Result<()> {
    // SAFETY: this object stays loaded.
    match unsafe {
        libc::pthread_atfork(Some(prepare), Some(resume::<false>), Some(resume::<true>))
    } {
        0 => Ok(()),
        _ => Err(Error::OutOfMemory),
    }
}

extern "C" fn prepare() {
    let Some(runtime) = Runtime::created_here() else {
        return;
    };
    let platform = runtime.records.platform();
    // A signal handler or another fork handler may use Jungle while the locks are held. On an
    // active thread it gets an error instead of waiting for them.
    let marked = Thread::get()
        .ok()
        .filter(|thread| thread.enter(Activity::IN_NT_ACCESS).is_ok());
    // If the thread is stepping a transaction by hand, its own survives too.
    let thread = Thread::peek(runtime).map_or(0, |thread| {
        // SAFETY: this is the thread, and the reference ends here.
        let host = unsafe { thread.transaction() }.host;
        host.unwrap_or(thread.peer.id())
    });
    let has_taken = runtime
        .big_locks()
        .map(|lock| lock.take_within(platform, thread, PATIENCE));
    let records = runtime.records.freeze(thread);
    _ = spare::stock();
    let mutexes = Box::new((
        runtime.settings.freeze(),
        runtime.threads.freeze(),
        runtime.dump.freeze(),
        runtime.pacer.freeze(),
        runtime.recorder.freeze(),
        runtime.reports.freeze(),
    ));
    LOCKS.set(Some(std::mem::ManuallyDrop::new(Locks {
        mutexes,
        records,
        has_taken,
        thread,
        marked,
    })));
}

extern "C" fn resume<const IN_CHILD: bool>() {
    let (Some(runtime), Some(locks)) = (Runtime::created_here(), LOCKS.take()) else {
        return;
    };
    let Locks {
        mutexes,
        records,
        has_taken,
        thread,
        marked,
    } = std::mem::ManuallyDrop::into_inner(locks);
    drop(mutexes);
    if let Some(frozen) = records {
        runtime.records.thaw(frozen, IN_CHILD.then_some(thread));
    }
    for (lock, has_taken) in std::iter::zip(runtime.big_locks(), has_taken) {
        match (IN_CHILD, has_taken) {
            (_, true) => lock.release(),
            (true, false) => assert!(
                lock.forget_all_but(thread),
                "jungle: a stalled transaction began to commit during fork, so the child has half of it"
            ),
            (false, false) => {}
        }
    }
    if IN_CHILD {
        runtime.threads.forget_all_but(thread);
        runtime.pacer.end_turns();
        runtime
            .big_locks()
            .iter()
            .for_each(|lock| lock.forget_waiters());
    }
    if let Some(thread) = marked {
        thread.leave();
    }
}
