//! The program's system calls, which Linux's *syscall user dispatch* turns into `SIGSYS`.
//!
//! Interposing libc would miss the calls that libc makes itself: stdio's `read`, the `munmap` in
//! `free`, the signal mask in `pthread_create`. Here there is one place for all of them.
//!
//! The handler runs with the program's own signal mask, so calls block, restart and are
//! interrupted as usual. A thread can be cancelled at any instruction of it, so the functions on
//! the way to a blocking call have no destructors, and those that take a lock are not inlined.

mod bounce;
pub mod cancel;
mod clone;
mod futex;
mod memory;
mod outputs;
mod vectors;
pub mod vfork;

use crate::context::{Context, Fault, fetch};
use crate::pages::table;
use crate::signals::{self, OURS};
use crate::sys::{self, Args, PAGE, Warning, address, failure, local};
use crate::threads;
use crate::trap::step::Opening;
use crate::write::Write;
use libc::{REG_RAX, REG_RIP, c_int, c_long, siginfo_t};

pub use bounce::prepare;

const SYS_USER_DISPATCH: c_int = 2;
const AUDIT_ARCH_X86_64: u32 = 0xc000_003e;

/// The kernel comes here through [`cancel::jungle_guard_enter`].
extern "C-unwind" fn on_system_call(signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    if info.si_code != SYS_USER_DISPATCH {
        local().caller.set(0);
        return signals::pass_on(signal, info, context);
    }
    // SAFETY: for this signal, the eighth 32-bit field is the calling convention.
    if unsafe { std::ptr::from_ref(info).cast::<u32>().add(7).read() } != AUDIT_ARCH_X86_64 {
        sys::stop(format_args!(
            "the store guard does not support 32-bit system calls"
        ));
    }
    let (number, args) = (context[REG_RAX] as c_long, context.system_call_args());
    // SAFETY: the program made this call, and is answerable for its arguments.
    let result = unsafe { mediate(number, args, context) };
    local().caller.set(0);
    context[REG_RAX] = result.unwrap_or(failure(libc::EFAULT)) as usize;
    signals::stack::keep(context);
}

/// Returns what the thread finds in `rax`.
///
/// # Safety
///
/// Here and in the modules below, the arguments are those of a call that the program made.
unsafe fn mediate(number: c_long, args: Args, context: &mut Context) -> Result<isize, Fault> {
    // SAFETY: the caller's promise.
    unsafe {
        if vfork::is_child()
            && let Some(result) = vfork::mediate(number, args, context)
        {
            return result;
        }
        Ok(match number {
            libc::SYS_rt_sigaction => signals::actions::change(args)?,
            libc::SYS_rt_sigprocmask => signals::change_mask(args, context)?,
            libc::SYS_sigaltstack => signals::stack::change(args, context)?,
            libc::SYS_rt_sigreturn => {
                // A handler from before the guard started is returning.
                signals::prepare_return(&mut *sys::pointer(context[libc::REG_RSP]));
                context[REG_RIP] = sys::jungle_guard_sigreturn as *const () as usize;
                0
            }
            libc::SYS_clone | libc::SYS_clone3 | libc::SYS_fork | libc::SYS_vfork => {
                clone::run(number, args, context)?
            }
            libc::SYS_exit => {
                // The kernel also just stops at a bad link.
                _ = futex::abandon_robust_mutexes();
                bounce::free_all();
                signals::stack::free(context);
                sys::call(number, args)
            }
            libc::SYS_futex => futex::run(args),
            libc::SYS_mmap => memory::map(args),
            libc::SYS_munmap | libc::SYS_shmdt => memory::unmap(number, args),
            libc::SYS_brk => memory::set_break(args),
            libc::SYS_mprotect | libc::SYS_pkey_mprotect => memory::protect(number, args),
            libc::SYS_mremap => memory::remap(args),
            libc::SYS_madvise => memory::advise(args),
            libc::SYS_prctl if args[0] == threads::PR_SET_SYSCALL_USER_DISPATCH => {
                sys::stop(format_args!(
                    "the program uses syscall user dispatch, which the store guard needs for itself"
                ))
            }
            libc::SYS_io_setup | libc::SYS_io_uring_setup => {
                sys::warn(
                    Warning::AsynchronousIo,
                    format_args!(
                        "io_uring and Linux AIO are not available under the store guard\n  they write to memory behind its back"
                    ),
                );
                failure(libc::ENOSYS)
            }
            _ => with_our_signals(number, args)?,
        })
    }
}

/// Makes a call, and leaves the guard's signals out of the mask that it waits with, if it has one.
unsafe fn with_our_signals(number: c_long, mut args: Args) -> Result<isize, Fault> {
    let (mut mask, mut mask_and_size) = (0, [0; 2]);
    let place = match number {
        libc::SYS_rt_sigsuspend => Some(&mut args[0]),
        libc::SYS_ppoll => Some(&mut args[3]),
        libc::SYS_epoll_pwait | libc::SYS_epoll_pwait2 => Some(&mut args[4]),
        libc::SYS_pselect6 if args[5] != 0 => {
            let given = std::mem::replace(&mut args[5], address(&raw mut mask_and_size));
            // SAFETY: these are plain numbers.
            mask_and_size = unsafe { fetch(given) }?;
            Some(&mut mask_and_size[0])
        }
        _ => None,
    };
    if let Some(place) = place.filter(|place| **place != 0) {
        // SAFETY: a mask is a plain number.
        mask |= unsafe { fetch::<u64>(*place) }? & !OURS;
        *place = address(&mask);
    }
    // SAFETY: the caller's promise.
    unsafe { outputs::run(number, args) }
}

/// Makes a call whose outputs the guard does not know. If it fails on a pointer, it is repeated
/// with the pages at its arguments open, which assumes that it had no effect and will not block.
unsafe fn run_unknown(number: c_long, args: Args) -> isize {
    // SAFETY: the caller's promise.
    unsafe {
        match sys::call(number, args) {
            result if result == failure(libc::EFAULT) => repeat_with_open_pages(number, args),
            result => result,
        }
    }
}

#[cold]
#[inline(never)]
unsafe fn repeat_with_open_pages(number: c_long, args: Args) -> isize {
    const REACH: usize = 4 * PAGE;
    let mut opening = Opening::new(Write::begin());
    let mut is_any_open = false;
    for (page, _) in args
        .iter()
        .flat_map(|&arg| table::guarded(arg..arg.saturating_add(REACH)))
    {
        opening.open(page);
        is_any_open = true;
    }
    // The page that it failed on may also have been released by now.
    // SAFETY: the caller's promise.
    let result = unsafe { sys::call(number, args) };
    opening.close();
    if result == failure(libc::EFAULT) && (is_any_open || number == libc::SYS_ioctl) {
        sys::warn(
            Warning::KernelWrite,
            format_args!(
                "system call {number} failed on a pointer, perhaps one to a guarded page\n  keep its buffers off the pages that transactions use"
            ),
        );
    }
    result
}
