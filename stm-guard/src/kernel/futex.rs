//! Futexes on pages that may be guarded.
//!
//! A process-shared futex is known by the memory behind it, which guarding replaces: a sleeper
//! would miss its wake-up. In private memory it cannot really be shared, so it becomes a private
//! futex, which is known by its address.

use crate::context::fetch;
use crate::locks::Machine;
use crate::pages::maps;
use crate::pages::table::{self, State};
use crate::sys::{self, Args, address, failure};
use crate::write::sleep_on_lock;
use libc::{FUTEX_OWNER_DIED, FUTEX_PRIVATE_FLAG, FUTEX_TID_MASK, FUTEX_WAITERS, SYS_futex, c_int};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

/// Stacks are left alone: the kernel wakes a thread's joiner as a shared futex.
#[inline(never)]
fn may_be_guarded(word: usize) -> bool {
    let _machine = Machine::lock();
    match table::state(word) {
        State::Stack => false,
        State::Guarded | State::Sealed => true,
        State::Unused | State::Exempt => maps::find(word).is_some_and(|mapping| !mapping.is_shared),
    }
}

pub unsafe fn run(mut args: Args) -> isize {
    let (word, operation) = (args[0], args[1] as c_int);
    if operation & FUTEX_PRIVATE_FLAG == 0 && may_be_guarded(word) {
        args[1] |= FUTEX_PRIVATE_FLAG as usize;
    }
    // SAFETY: the caller's promise.
    let call = || unsafe { sys::call(SYS_futex, args) };
    let result = match operation & libc::FUTEX_CMD_MASK {
        libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET | libc::FUTEX_LOCK_PI => {
            sleep_on_lock(word, call)
        }
        // SAFETY: the caller's promise. This one writes a word, but does not block.
        libc::FUTEX_WAKE_OP => unsafe { super::run_unknown(SYS_futex, args) },
        _ => call(),
    };
    if result == failure(libc::EFAULT) && table::state(word) == State::Guarded {
        sys::stop(format_args!(
            "the priority-inheritance mutex at {word:#x} is on a guarded page, where the kernel cannot \
             write it\n  give it a page that no transaction uses"
        ));
    }
    result
}

/// Does for a thread's robust mutexes in private memory what the kernel does when it exits.
pub unsafe fn abandon_robust_mutexes() {
    /// The kernel follows no more links either.
    const LONGEST_LIST: usize = 2048;
    let (mut head, mut size) = (0usize, 0usize);
    // SAFETY: the call writes the two variables. The list is a ring of links, each at a fixed
    // distance from its mutex's word, with a flag in the lowest bit.
    unsafe {
        sys::call(
            libc::SYS_get_robust_list,
            [0, address(&raw mut head), address(&raw mut size)],
        );
        let Ok([mut link, distance]) = fetch::<[usize; 2]>(head) else {
            return;
        };
        for _ in 0..LONGEST_LIST {
            let (Ok(next), word) = (
                fetch::<usize>(link & !1),
                (link & !1).wrapping_add(distance),
            ) else {
                return;
            };
            if link & !1 == head {
                return;
            }
            if link & 1 == 0 && may_be_guarded(word) {
                let own = sys::ids().1 as u32;
                let abandon = |old| {
                    (old & FUTEX_TID_MASK == own).then_some(old & FUTEX_WAITERS | FUTEX_OWNER_DIED)
                };
                // SeqCst, as the kernel's own update is.
                _ = AtomicU32::from_ptr(sys::pointer(word)).fetch_update(SeqCst, SeqCst, abandon);
                sys::call(
                    SYS_futex,
                    [word, (libc::FUTEX_WAKE | FUTEX_PRIVATE_FLAG) as usize, 1],
                );
            }
            link = next;
        }
    }
}
