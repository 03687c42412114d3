//! Surviving the way in which CPython ends daemon threads.
//!
//! Once it shuts down, CPython before 3.14 calls `pthread_exit` in any other thread that asks for
//! the interpreter. That unwinds the thread's stack, and unwinding into PyO3 aborts the process.
//! It can begin under nearly any call of CPython: in an `__index__`, a weak reference's callback, or
//! a finalizer that an allocation sets off. So it is stopped here, and not call by call.
//!
//! Before Rust's personality routine does anything to a frame, it asks the unwinder for the frame's
//! table of landing pads. The build script has the linker send that call here, for the frames of
//! this module only. The thread then sleeps for good, as it does in later versions of CPython.

use crate::thread::State;
use jungle_stm::raw;
use std::ffi::c_void;

unsafe extern "C" {
    fn __real__Unwind_GetLanguageSpecificData(context: *mut c_void) -> *mut c_void;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap__Unwind_GetLanguageSpecificData(context: *mut c_void) -> *mut c_void {
    if !std::thread::panicking() {
        stop_thread();
    }
    // SAFETY: the context is the one that the unwinder gave to the caller.
    unsafe { __real__Unwind_GetLanguageSpecificData(context) }
}

/// Ends the thread's transaction first, so that it does not hold up the last finalizers. That is
/// not possible in the middle of a call of the core.
fn stop_thread() -> ! {
    if let Some(state) = State::existing().filter(|state| !state.is_waiting.get()) {
        state.is_in_core.set(false);
        while let Some(handle) = raw::current() {
            _ = handle.abort();
        }
    }
    loop {
        std::thread::park();
    }
}
