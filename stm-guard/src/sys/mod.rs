//! What the guard uses in place of libc, whose system calls would come back to it.

mod file;
mod gate;
mod local;
mod message;

use std::ops::Deref;
use std::ptr::with_exposed_provenance_mut;

pub use file::File;
pub use gate::{call, gate, jungle_guard_clone, jungle_guard_sigreturn};
pub use local::{Local, local, local_offset, me, thread_pointer};
pub use message::{Warning, stop, warn};

pub const PAGE: usize = 4096;

/// The arguments of a system call.
pub type Args = [usize; 6];

/// Gives a static pages of its own, so that no guarded variable can lie beside it.
#[repr(align(4096))]
pub struct Apart<T>(pub T);

impl<T> Deref for Apart<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// The result of a system call that failed.
pub const fn failure(errno: libc::c_int) -> isize {
    -(errno as isize)
}

pub fn pointer<T>(address: usize) -> *mut T {
    with_exposed_provenance_mut(address)
}

pub fn address<T>(value: *const T) -> usize {
    value.expose_provenance()
}

pub fn page_of(address: usize) -> usize {
    address & !(PAGE - 1)
}

/// The process's number and the calling thread's.
pub fn ids() -> (usize, usize) {
    // SAFETY: these calls take no arguments.
    unsafe {
        (
            call(libc::SYS_getpid, []) as usize,
            call(libc::SYS_gettid, []) as usize,
        )
    }
}

pub fn nap() {
    let time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 50_000,
    };
    // SAFETY: the call only reads `time`.
    unsafe { call(libc::SYS_nanosleep, [address(&time), 0]) };
}
