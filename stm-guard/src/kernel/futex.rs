//! Futexes on pages that may be guarded.
//!
//! A process-shared futex is known by the memory behind it, which guarding replaces: a sleeper
//! would miss its wake-up. In private memory it cannot really be shared, so it becomes a private
//! futex, which is known by its address.

use crate::context::{Fault, deliver, fetch};
use crate::locks::Machine;
use crate::pages::maps;
use crate::pages::table::{self, State};
use crate::sys::{self, Args, address, failure};
use crate::write::sleep_on_lock;
use libc::{FUTEX_OWNER_DIED, FUTEX_PRIVATE_FLAG, FUTEX_TID_MASK, FUTEX_WAITERS, SYS_futex, c_int};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

/// Stacks are left alone: the kernel wakes a thread's joiner as a shared futex. The answer must be
/// the same before and after a page is classified.
#[inline(never)]
fn may_be_guarded(word: usize) -> bool {
    let _machine = Machine::lock();
    match table::state(word) {
        State::Stack => false,
        State::Guarded | State::Sealed => true,
        State::Unused | State::Unfit | State::Own => {
            maps::find(word).is_some_and(|mapping| !mapping.is_shared && !mapping.is_main_stack())
        }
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
///
/// The list is a ring of links, each at a fixed distance from its mutex's word. The lowest bit of a
/// link marks a priority-inheritance mutex, which is left to the kernel.
pub unsafe fn abandon_robust_mutexes() -> Result<(), Fault> {
    /// The kernel follows no more links either.
    const LONGEST_LIST: usize = 2048;
    let (mut head, mut size) = (0usize, 0usize);
    let args = [0, address(&raw mut head), address(&raw mut size)];
    // SAFETY: the call writes the two variables, and the list's head is plain numbers.
    let [mut link, distance] = unsafe {
        sys::call(libc::SYS_get_robust_list, args);
        fetch::<[usize; 2]>(head)?
    };
    let mut previous = head;
    for _ in 0..LONGEST_LIST {
        let entry = link & !1;
        if entry == head {
            break;
        }
        let word = entry.wrapping_add(distance);
        // SAFETY: the list is the thread's own, and so is each mutex until it is abandoned.
        unsafe {
            let next = fetch::<usize>(entry)?;
            if link == entry && may_be_guarded(word) {
                // Its next owner changes its link, which would lead the kernel off this list.
                deliver(previous, &next)?;
                abandon(word);
            } else {
                previous = entry;
            }
            link = next;
        }
    }
    Ok(())
}

/// # Safety
///
/// This is the word of a robust mutex.
unsafe fn abandon(word: usize) {
    let own = sys::ids().1 as u32;
    let mark =
        |old| (old & FUTEX_TID_MASK == own).then_some(old & FUTEX_WAITERS | FUTEX_OWNER_DIED);
    let wake = (libc::FUTEX_WAKE | FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the caller's promise. SeqCst, as the kernel's own update is.
    unsafe {
        _ = AtomicU32::from_ptr(sys::pointer(word)).fetch_update(SeqCst, SeqCst, mark);
        sys::call(SYS_futex, [word, wake, 1]);
    }
}
