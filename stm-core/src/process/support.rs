//! What typed variables, containers and schedulers need of the runtime, beyond words.

use super::handle::{Handle, current};
pub use super::pin::Loan;
use super::reclaim::{BATCH_BYTES, Garbage};
use super::thread::Thread;
use super::transaction::{Hook, Outcome};
use crate::Result;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::with_exposed_provenance_mut;

/// A size for [`defer_drop`] that has the value dropped as soon as possible, not with a later batch.
pub const PROMPTLY: usize = BATCH_BYTES;

thread_local!(static IS_DESTROYING: Cell<bool> = const { Cell::new(false) });

impl Handle {
    /// Keeps all that the transaction can still read allocated until the result is dropped, even
    /// if the user's code ends the transaction or sleeps in it meanwhile.
    #[inline(always)]
    pub(crate) fn pin(self) -> Result<Loan> {
        self.with(|transaction| {
            transaction.tx.status()?;
            Ok(transaction.reclaimer.lend_pin())
        })
    }

    /// A number that no two open transactions share, and that a thread keeps.
    #[inline]
    pub(crate) fn peer_id(self) -> Result<usize> {
        self.with(|transaction| Ok(transaction.tx.peer().id()))
    }

    /// Exchanges the time at which the transaction first waited in a timed retry. A scheduler that
    /// runs other transactions between two attempts keeps that time with the task.
    pub(crate) fn swap_waiting_since(self, since: Option<u64>) -> Result<Option<u64>> {
        self.with(|transaction| {
            transaction.has_extras = true;
            Ok(std::mem::replace(&mut transaction.waiting_since, since))
        })
    }
}

/// Whether a transaction may be waiting for a change to this word. No transaction is open.
pub fn is_watched(word: *const usize) -> bool {
    let Ok(thread) = Thread::get() else {
        return true;
    };
    // SAFETY: this is the thread, and the reference ends here.
    let host = unsafe { thread.transaction() }.host;
    let (runtime, id) = (thread.runtime, host.unwrap_or(thread.peer.id()));
    thread.excluding_handlers(|| {
        runtime.records.has_watch_on(word.addr())
            || runtime.global_lock.has_watch_on(id, word.addr())
    })
}

/// Drops a box on behalf of nobody in particular. So a panic ends here, once it has been printed.
///
/// # Safety
///
/// The address is that of a `Box<T>`, which this takes over.
pub unsafe fn destroy_box<T>(address: usize) {
    // SAFETY: the caller's promise.
    let value = unsafe { Box::from_raw(with_exposed_provenance_mut::<T>(address)) };
    let mut dropped = catch_unwind(AssertUnwindSafe(|| drop(value)));
    while let Err(panic) = dropped {
        dropped = catch_unwind(AssertUnwindSafe(|| drop(panic)));
    }
}

/// Drops a box once every transaction that is open now has ended, whatever becomes of the calling
/// thread's. That happens on any thread, outside transactions. `size` is about what it will free.
///
/// Without memory even for this, the box leaks.
///
/// # Safety
///
/// The pointer is that of a `Box<T>`, which this takes over, and which any thread may drop.
pub unsafe fn defer_drop<T: 'static>(value: *mut T, size: usize) {
    unsafe fn after_end<T: 'static>([address, size]: [usize; 2], _: Outcome) {
        // SAFETY: the promise made to `defer_drop`.
        unsafe { defer_drop(with_exposed_provenance_mut::<T>(address), size) };
    }
    let (address, size) = (value.expose_provenance(), size.min(PROMPTLY));
    if let Some(handle) = current() {
        let (call, data) = (after_end::<T>, [address, size]);
        // SAFETY: the hook owns the box.
        _ = unsafe { handle.on_end(Hook { call, data }) };
        return;
    }
    let Ok(thread) = Thread::get() else { return };
    let garbage = Garbage {
        destroy: Some(destroy_box::<T>),
        address,
        size,
    };
    // SAFETY: this is the thread, and the reference ends before the destructors run.
    let reclaimer = &mut unsafe { thread.transaction() }.reclaimer;
    let handed_in = reclaimer.push(garbage).is_ok() && reclaimer.confirm(thread.runtime);
    // Destructors defer further values, and must not nest for that.
    if handed_in && !IS_DESTROYING.replace(true) {
        thread.runtime.dump.destroy_ready(Some(thread));
        IS_DESTROYING.set(false);
    }
}
