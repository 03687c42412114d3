//! Automatic Mutual Exclusion: C functions as the steps of a method.
//!
//! A step finds its run through a thread-local, so a fragment has the type of any other body of a
//! transaction, and there is no further handle that could be stale.

use crate::compose::{CANCEL_VALUE, call_action};
use crate::ffi::{self, handle};
use crate::status::{explained, failed, status};
use crate::{TM_CANCELLED, TM_CONFLICT, TM_ERR_DEADLOCK, TM_ERR_NO_METHOD, TM_ERR_UNSUPPORTED};
use crate::{TM_OK, tm_action, tm_status, tm_status_name, tm_strerror, tm_tx, tm_word};
use jungle_stm::Error;
use jungle_stm::embed::ame::{self, Call, Fault, Options, RunError, Spawner, Step, StepResult};
use jungle_stm::hardware::os::without_cancellation;
use jungle_stm::raw::{self, Hook, Outcome};
use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::num::NonZeroUsize;
use std::{fmt, ptr};

/// An atomic fragment of a method. It runs again after each conflict and each wait. `TM_OK` commits
/// it; an error aborts it and stops the run. It must return: no `longjmp`, throw or `pthread_exit`.
pub type tm_fragment = Option<unsafe extern "C" fn(tx: *mut tm_tx, arg: *mut c_void) -> tm_status>;

/// Unprotected code of a method. It runs once, outside any transaction, and must return. Any status
/// but `TM_OK` stops the run.
pub type tm_unprotected_code = Option<unsafe extern "C" fn(arg: *mut c_void) -> tm_status>;

/// For `tm_ame_run_with`: when all calls are blocked, wait for other threads to wake one.
pub const TM_AME_WAIT_FOR_OUTSIDE: c_uint = 1;

/// What a failed step returned.
struct Failure {
    status: tm_status,
    cancel_value: tm_word,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // SAFETY: both functions return constant strings.
        let [name, cause] = [tm_status_name(self.status), tm_strerror(self.status)]
            .map(|text| unsafe { CStr::from_ptr(text) }.to_string_lossy());
        write!(f, "it returned {} ({name}): {cause}", self.status)
    }
}

/// The step that a thread is running.
struct Running {
    spawner: Spawner<Failure>,
    /// The steps that it has named as its next. The last one counts.
    next: Vec<Step<Failure>>,
}

thread_local!(static RUNNING: RefCell<Option<Running>> = const { RefCell::new(None) });

/// Runs `action`, which runs none of the user's code, if the thread is in a step.
fn with_running<R>(action: impl FnOnce(&mut Running) -> R) -> Option<R> {
    let result = RUNNING.try_with(|running| running.borrow_mut().as_mut().map(action));
    result.ok().flatten()
}

fn no_method() -> tm_status {
    // SAFETY: the function returns a constant string.
    let cause = unsafe { CStr::from_ptr(tm_strerror(TM_ERR_NO_METHOD)) };
    explained(TM_ERR_NO_METHOD, cause.to_string_lossy())
}

/// A step's argument, which is released when the step is dropped.
struct Argument {
    address: usize,
    release: tm_action,
}

impl Argument {
    fn new(arg: *mut c_void, release: tm_action) -> Self {
        let address = arg.expose_provenance();
        Self { address, release }
    }

    fn pointer(&self) -> *mut c_void {
        ptr::with_exposed_provenance_mut(self.address)
    }
}

impl Drop for Argument {
    fn drop(&mut self) {
        if let Some(release) = self.release {
            // SAFETY: the promise of the caller that passed both.
            unsafe { call_action((release as *const ()).expose_provenance(), self.address) };
        }
    }
}

fn run_step(spawner: &Spawner<Failure>, code: impl FnOnce() -> tm_status) -> StepResult<Failure> {
    RUNNING.set(Some(Running {
        spawner: spawner.clone(),
        next: Vec::new(),
    }));
    let status = code();
    let next = RUNNING.take().and_then(|mut running| running.next.pop());
    match status {
        TM_OK => Ok(next.unwrap_or(Step::Done)),
        TM_CONFLICT => Err(Error::Conflict.into()),
        _ => Err(Fault::Method(Failure {
            status,
            cancel_value: CANCEL_VALUE.get(),
        })),
    }
}

fn fragment_step(fragment: tm_fragment, argument: Argument) -> Option<Step<Failure>> {
    let fragment = fragment?;
    Some(Step::Atomic(Box::new(move |handle, spawner| {
        run_step(spawner, || {
            // SAFETY: the promise of the caller that passed the function and its argument.
            let status = unsafe { fragment(ffi::started(Ok(handle)), argument.pointer()) };
            match handle.status() {
                Err(Error::Cancelled) => TM_CANCELLED,
                _ => status,
            }
        })
    })))
}

fn unprotected_step(code: tm_unprotected_code, argument: Argument) -> Option<Step<Failure>> {
    let code = code?;
    Some(Step::Unprotected(Box::new(move |spawner| {
        // SAFETY: the promise of the caller that passed the function and its argument.
        run_step(spawner, || unsafe { code(argument.pointer()) })
    })))
}

/// Names the next step, until the innermost transaction, if there is one, is undone.
fn go_on_with(step: Option<Step<Failure>>) -> tm_status {
    fn take_back([len, _]: [usize; 2], outcome: Outcome) {
        if outcome == Outcome::Aborted {
            with_running(|running| running.next.split_off(len.min(running.next.len())));
        }
    }
    let (Some(step), len) = (step, with_running(|running| running.next.len())) else {
        return failed(Error::NullAddress);
    };
    let Some(len) = len else { return no_method() };
    let (call, data) = (take_back, [len, 0]);
    // SAFETY: the hook is a safe function.
    let hooked = raw::current().map(|handle| unsafe { handle.on_end(Hook { call, data }) });
    status(hooked.unwrap_or(Ok(())).map(|()| {
        with_running(|running| running.next.push(step));
    }))
}

/// Runs a program under Automatic Mutual Exclusion: calls the method that starts with the fragment
/// `first`, on a pool of threads, and returns when it and all calls that come from it are done.
///
/// The first step that fails stops the run, and its status is returned. If all remaining calls are
/// blocked, the result is `TM_ERR_DEADLOCK`. `tm_last_message` names the calls in either case.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_ame_run(first: tm_fragment, arg: *mut c_void) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { tm_ame_run_with(first, arg, 0, 0, 0) }
}

/// As `tm_ame_run`. At most `threads` fragments run at once (0: one for each processor), and at most
/// `unprotected_threads` further threads are in unprotected code (0: 512). `flags` is 0 or
/// `TM_AME_WAIT_FOR_OUTSIDE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_ame_run_with(
    first: tm_fragment,
    arg: *mut c_void,
    threads: usize,
    unprotected_threads: usize,
    flags: c_uint,
) -> tm_status {
    let Some(step) = fragment_step(first, Argument::new(arg, None)) else {
        return failed(Error::NullAddress);
    };
    if flags & !TM_AME_WAIT_FOR_OUTSIDE != 0 {
        let cause = format!("unknown flags {flags:#x}; pass 0 or TM_AME_WAIT_FOR_OUTSIDE");
        return explained(TM_ERR_UNSUPPORTED, cause);
    }
    let options = Options {
        threads: NonZeroUsize::new(threads),
        unprotected_threads: NonZeroUsize::new(unprotected_threads)
            .unwrap_or(Options::default().unprotected_threads),
        wait_for_outside: flags != 0,
    };
    let name = "main".into();
    let Err(stop) = without_cancellation(|| ame::run(options, &(), Call { name, step })) else {
        return TM_OK;
    };
    let status = match &stop {
        RunError::Method { error, .. } => {
            if error.status == TM_CANCELLED {
                CANCEL_VALUE.set(error.cancel_value);
            }
            error.status
        }
        RunError::Transaction { error, .. } | RunError::NotStarted(error) => failed(*error),
        RunError::Deadlock(_) => TM_ERR_DEADLOCK,
        _ => crate::TM_ERR_OTHER,
    };
    explained(status, stop)
}

/// In a method: makes an asynchronous call of the method that starts with `first`. In a fragment,
/// the call starts only if the innermost transaction and all around it commit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_async(first: tm_fragment, arg: *mut c_void) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { tm_async_with(ptr::null(), first, arg, None) }
}

/// As `tm_async`. `name`, unless null, is copied and names the call in errors, deadlocks and the
/// conflict report. `release(arg)`, unless null, is called exactly once, on any thread: when the
/// step is over or will never run, and also if this call fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_async_with(
    name: *const c_char,
    first: tm_fragment,
    arg: *mut c_void,
    release: tm_action,
) -> tm_status {
    // SAFETY: the caller's promise.
    let name = unsafe { ffi::text(name) }.unwrap_or_default().into_owned();
    let Some(step) = fragment_step(first, Argument::new(arg, release)) else {
        return failed(Error::NullAddress);
    };
    let Some(spawner) = with_running(|running| running.spawner.clone()) else {
        return no_method();
    };
    let name = name.into();
    status(spawner.spawn(Call { name, step }))
}

/// Returns `TM_OK` if the condition holds, and else what `tm_retry` returns: pass that up. A fragment
/// is then undone, and its call waits, without a thread, until a word that it has read changes.
#[unsafe(no_mangle)]
pub extern "C" fn tm_block_until(tx: *mut tm_tx, condition: c_int) -> tm_status {
    match condition {
        0 => failed(handle(tx).retry(None)),
        _ => status(handle(tx).status()),
    }
}

/// In a method: has it go on with the fragment `next` once the current step has returned `TM_OK`
/// and committed. Write `return tm_yield(next, arg);`. A step that names no next one ends its method.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_yield(next: tm_fragment, arg: *mut c_void) -> tm_status {
    go_on_with(fragment_step(next, Argument::new(arg, None)))
}

/// As `tm_yield`, with `release` as for `tm_async_with`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_yield_with(
    next: tm_fragment,
    arg: *mut c_void,
    release: tm_action,
) -> tm_status {
    go_on_with(fragment_step(next, Argument::new(arg, release)))
}

/// As `tm_yield`, but the method goes on with unprotected code. That may do I/O, and may block
/// without keeping other calls from running.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_unprotected(code: tm_unprotected_code, arg: *mut c_void) -> tm_status {
    go_on_with(unprotected_step(code, Argument::new(arg, None)))
}

/// As `tm_unprotected`, with `release` as for `tm_async_with`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_unprotected_with(
    code: tm_unprotected_code,
    arg: *mut c_void,
    release: tm_action,
) -> tm_status {
    go_on_with(unprotected_step(code, Argument::new(arg, release)))
}
