//! Blocking, alternatives, cancelling, actions and irrevocability.

use crate::ffi::{self, handle};
use crate::status::{failed, status};
use crate::{tm_status, tm_tx, tm_word};
use jungle_stm::Error;
use jungle_stm::hardware::os::without_cancellation;
use jungle_stm::raw::{self, Handle, Hook, Outcome};
use std::alloc::{Layout, alloc, dealloc};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::time::Duration;

/// An action after a transaction. It may run transactions, and must return: no `longjmp` or throw.
pub type tm_action = Option<unsafe extern "C" fn(arg: *mut c_void)>;

thread_local!(pub(crate) static CANCEL_VALUE: Cell<tm_word> = const { Cell::new(0) });

/// Sleeps until a word that the transaction has read changes, and returns `TM_CONFLICT` (when
/// nested, `TM_OUTER_CONFLICT`), so that it runs again. In an alternative, returns `TM_RETRY` at once.
#[unsafe(no_mangle)]
pub extern "C" fn tm_retry(tx: *mut tm_tx) -> tm_status {
    failed(handle(tx).retry(None))
}

/// As `tm_retry`, but returns `TM_TIMEOUT` once this much time has passed since the transaction
/// first slept, however often it has run since.
#[unsafe(no_mangle)]
pub extern "C" fn tm_retry_for(tx: *mut tm_tx, nanoseconds: u64) -> tm_status {
    failed(handle(tx).retry(Some(Duration::from_nanos(nanoseconds))))
}

/// Nests a transaction in which `tm_retry` returns `TM_RETRY` and fails only that one. What it has
/// read stays with `tx`. `tm_or_else` is built on this. Returns null as `tm_start` does.
#[unsafe(no_mangle)]
pub extern "C" fn tm_start_alternative(tx: *mut tm_tx) -> *mut tm_tx {
    ffi::started(raw::start_alternative(handle(tx)))
}

/// Fails the innermost transaction with `TM_CANCELLED`, and keeps `value` for `tm_cancel_value`.
/// Returns that status, or the earlier one if the transaction had already failed.
#[unsafe(no_mangle)]
pub extern "C" fn tm_cancel(tx: *mut tm_tx, value: tm_word) -> tm_status {
    if handle(tx).status().is_ok() {
        CANCEL_VALUE.set(value);
    }
    failed(handle(tx).fail(Error::Cancelled))
}

/// The value of this thread's last `tm_cancel`.
#[unsafe(no_mangle)]
pub extern "C" fn tm_cancel_value() -> tm_word {
    CANCEL_VALUE.get()
}

/// Calls the `tm_action` at this address.
pub(crate) unsafe fn call_action(action: usize, arg: usize) {
    let action = ptr::with_exposed_provenance::<()>(action);
    // SAFETY: the caller's promise.
    without_cancellation(|| unsafe {
        let action = std::mem::transmute::<*const (), unsafe extern "C" fn(*mut c_void)>(action);
        action(ptr::with_exposed_provenance_mut(arg));
    });
}

unsafe fn add_action<const ON_COMMIT: bool>(
    tx: *mut tm_tx,
    action: tm_action,
    arg: *mut c_void,
) -> tm_status {
    unsafe fn call<const ON_COMMIT: bool>([action, arg]: [usize; 2], outcome: Outcome) {
        if (outcome == Outcome::Committed) == ON_COMMIT {
            // SAFETY: `add_action` stored an action with its argument.
            unsafe { call_action(action, arg) };
        }
    }
    let Some(action) = action else {
        return failed(Error::NullAddress);
    };
    let data = [
        (action as *const ()).expose_provenance(),
        arg.expose_provenance(),
    ];
    // SAFETY: the caller's promise.
    status(unsafe {
        handle(tx).on_end(Hook {
            call: call::<ON_COMMIT>,
            data,
        })
    })
}

/// Calls `action(arg)` after the outermost transaction has committed. Actions run in order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_on_commit(
    tx: *mut tm_tx,
    action: tm_action,
    arg: *mut c_void,
) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { add_action::<true>(tx, action, arg) }
}

/// Calls `action(arg)` after this transaction or one around it has aborted, also by a conflict.
/// Actions run in reverse order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_on_abort(
    tx: *mut tm_tx,
    action: tm_action,
    arg: *mut c_void,
) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { add_action::<false>(tx, action, arg) }
}

/// As `tm_free`, and calls `finalize(block)` just before the block is freed: on any thread, outside
/// any transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_free_with(
    tx: *mut tm_tx,
    block: *mut c_void,
    finalize: tm_action,
) -> tm_status {
    match finalize {
        None => failed(Error::NullAddress),
        Some(_) if block.is_null() => status(handle(tx).status()),
        // Garbage is destroyed in order, and a failure of either step sticks.
        // SAFETY: the caller's promise.
        Some(finalize) => status(unsafe {
            defer(handle(tx), finalize as *const (), block)
                .and_then(|()| handle(tx).free(block.cast()))
        }),
    }
}

/// Calls an action after the commit, once every transaction that was running then has ended.
unsafe fn defer(handle: Handle, action: *const (), arg: *mut c_void) -> Result<(), Error> {
    const CALL: Layout = Layout::new::<[usize; 2]>();
    unsafe fn run(call: usize) {
        let call = ptr::with_exposed_provenance_mut::<[usize; 2]>(call);
        // SAFETY: `defer` allocated and filled it, and this is its last use.
        unsafe {
            let [action, arg] = call.read();
            dealloc(call.cast(), CALL);
            call_action(action, arg);
        }
    }
    unsafe fn discard([call, _]: [usize; 2], outcome: Outcome) {
        if outcome == Outcome::Aborted {
            // SAFETY: `defer` allocated it, and the abort has taken back its other use.
            unsafe { dealloc(ptr::with_exposed_provenance_mut(call), CALL) };
        }
    }
    handle.status()?;
    // SAFETY: the layout has a size, and exactly one of `run` and `discard` frees the memory.
    unsafe {
        let call = alloc(CALL).cast::<[usize; 2]>();
        if call.is_null() {
            return Err(handle.fail(Error::OutOfMemory));
        }
        call.write([action.expose_provenance(), arg.expose_provenance()]);
        let hook = Hook {
            call: discard,
            data: [call.expose_provenance(), 0],
        };
        handle
            .on_end(hook)
            .inspect_err(|_| dealloc(call.cast(), CALL))?;
        handle.retire(run, call.expose_provenance(), 0)
    }
}

/// After `TM_OK` from this the transaction cannot conflict, so it may do I/O. Other threads' writes
/// wait until it ends. Its own writes are still buffered, and `tm_abort` still discards them.
#[unsafe(no_mangle)]
pub extern "C" fn tm_irrevocable(tx: *mut tm_tx) -> tm_status {
    status(handle(tx).make_irrevocable())
}
