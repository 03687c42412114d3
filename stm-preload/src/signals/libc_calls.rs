//! The functions that `interpose` hides: those of libc, or of a later preloaded library.

use crate::report;
use libc::{c_int, sighandler_t, sigset_t};
use std::ffi::{CStr, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

fn next(name: &CStr, cache: &AtomicPtr<c_void>) -> *mut c_void {
    // Relaxed: every thread that looks finds the same address.
    if cache.load(Relaxed).is_null() {
        // SAFETY: the name is a C string.
        let found = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) };
        if found.is_null() {
            report::fatal(format_args!("cannot find {name:?} in libc"));
        }
        cache.store(found, Relaxed);
    }
    cache.load(Relaxed)
}

macro_rules! hidden {
    ($($symbol:literal fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)+) => {
        struct Cache {
            $($name: AtomicPtr<c_void>,)+
        }

        static CACHE: Cache = Cache {
            $($name: AtomicPtr::new(ptr::null_mut()),)+
        };

        /// Finds them all, since `dlsym` may not be called in a signal handler.
        pub fn resolve() {
            $(next($symbol, &CACHE.$name);)+
        }

        $(pub unsafe fn $name($($argument: $type),*) -> $result {
            type Function = unsafe extern "C" fn($($type),*) -> $result;
            let function = next($symbol, &CACHE.$name);
            // SAFETY: this is the function's signature, and the caller keeps its contract.
            unsafe { mem::transmute::<*mut c_void, Function>(function)($($argument),*) }
        })+
    };
}

hidden! {
    c"sigaction" fn sigaction(number: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int;
    c"signal" fn signal(number: c_int, handler: sighandler_t) -> sighandler_t;
    c"sysv_signal" fn sysv_signal(number: c_int, handler: sighandler_t) -> sighandler_t;
    c"sigprocmask" fn sigprocmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int;
    c"pthread_sigmask" fn pthread_sigmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int;
}

/// Changes the thread's real mask, and returns the old one.
pub fn change_mask(how: c_int, set: &sigset_t) -> sigset_t {
    let mut old = *set;
    // SAFETY: both sets are valid.
    unsafe { pthread_sigmask(how, set, &mut old) };
    old
}

/// Blocks every signal, and returns the old mask.
pub fn block_all() -> sigset_t {
    let mut all = super::default_action().sa_mask;
    // SAFETY: the call only writes the set.
    unsafe { libc::sigfillset(&mut all) };
    change_mask(libc::SIG_BLOCK, &all)
}
