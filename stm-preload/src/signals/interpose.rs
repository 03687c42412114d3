//! The signal functions of libc, as the program sees them.

use super::{default_action, install, is_shared, libc_calls, with_program};
use libc::{SIGSEGV, c_int, sighandler_t, sigset_t};
use std::ptr;

fn without_shared(mut set: sigset_t) -> sigset_t {
    if is_shared() {
        // SAFETY: the set is initialized.
        unsafe { libc::sigdelset(&mut set, SIGSEGV) };
    }
    set
}

fn pointer_to<T>(value: &Option<T>) -> *const T {
    value.as_ref().map_or(ptr::null(), ptr::from_ref)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sigaction(
    number: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    // SAFETY: the pointers are null or valid, as for libc's function.
    unsafe {
        let mut new = new.as_ref().copied();
        if number != SIGSEGV {
            if let Some(new) = &mut new {
                new.sa_mask = without_shared(new.sa_mask);
            }
            return libc_calls::sigaction(number, pointer_to(&new), old);
        }
        let mut previous = default_action();
        let status = with_program(|program| {
            if !is_shared() {
                return libc_calls::sigaction(number, pointer_to(&new), &mut previous);
            }
            previous = *program;
            if let Some(new) = new {
                *program = new;
                install(program);
            }
            0
        });
        if let (0, Some(old)) = (status, old.as_mut()) {
            *old = previous;
        }
        status
    }
}

/// Exports a form of `signal`, which is `sigaction` with these flags.
macro_rules! signal {
    ($name:ident, $hidden:ident, $flags:expr) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(number: c_int, handler: sighandler_t) -> sighandler_t {
            // SAFETY: the program's promise, as for libc's function.
            unsafe {
                match number {
                    SIGSEGV if handler != libc::SIG_ERR => set_handler(number, handler, $flags),
                    _ => libc_calls::$hidden(number, handler),
                }
            }
        }
    };
}

signal!(signal, signal, libc::SA_RESTART);
signal!(bsd_signal, signal, libc::SA_RESTART);
signal!(sysv_signal, sysv_signal, SYSTEM_V);
signal!(__sysv_signal, sysv_signal, SYSTEM_V);

const SYSTEM_V: c_int = libc::SA_RESETHAND | libc::SA_NODEFER;

unsafe fn set_handler(number: c_int, handler: sighandler_t, flags: c_int) -> sighandler_t {
    let (mut new, mut old) = (default_action(), default_action());
    (new.sa_sigaction, new.sa_flags) = (handler, flags);
    // SAFETY: the caller's promise.
    match unsafe { sigaction(number, &new, &mut old) } {
        0 => old.sa_sigaction,
        _ => libc::SIG_ERR,
    }
}

macro_rules! mask {
    ($name:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
            // SAFETY: the pointers are null or valid, as for libc's function.
            unsafe {
                let new = new.as_ref().map(|&set| match how {
                    libc::SIG_UNBLOCK => set,
                    _ => without_shared(set),
                });
                libc_calls::$name(how, pointer_to(&new), old)
            }
        }
    };
}

mask!(sigprocmask);
mask!(pthread_sigmask);
