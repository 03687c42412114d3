//! The program's signal handlers and masks.
//!
//! The guard needs `SIGSEGV`, `SIGSYS` and `SIGTRAP` at all times. So it keeps the program's
//! actions and mask for those to itself, and passes on what is not its own. All other handlers are
//! called through [`relay`], which puts them off while their thread holds one of the guard's locks:
//! a handler's store in the middle of a commit could not be isolated from it.

pub mod actions;
pub mod stack;

use crate::context::{Context, Fault, deliver, fetch};
use crate::kernel::cancel;
use crate::locks::TURN;
use crate::roll_call;
use crate::sys::{self, Args, address, failure, local};
use crate::trap::step;
use crate::write::host;
use actions::{Action, consume_action};
use libc::{
    SA_NODEFER, SIG_DFL, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP, c_int, siginfo_t,
};
use std::sync::atomic::Ordering::Relaxed;

pub const OURS: u64 = bit(SIGSEGV) | bit(SIGSYS) | bit(SIGTRAP);

/// The others that an instruction can raise.
pub const SYNCHRONOUS: u64 = bit(SIGBUS) | bit(SIGFPE) | bit(SIGILL);

const MASK_SIZE: usize = size_of::<u64>();

const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

type Handler = unsafe extern "C-unwind" fn(c_int, &mut siginfo_t, &mut Context);

/// `rt_sigprocmask`.
pub fn change_mask([how, new, old, size, ..]: Args, context: &mut Context) -> Result<isize, Fault> {
    let before = context.mask | local().blocked.get();
    if size != MASK_SIZE {
        return Ok(failure(libc::EINVAL));
    }
    if new != 0 {
        // SAFETY: a mask is a plain number.
        let given: u64 = unsafe { fetch(new) }?;
        let after = match how as c_int {
            libc::SIG_BLOCK => before | given,
            libc::SIG_UNBLOCK => before & !given,
            libc::SIG_SETMASK => given,
            _ => return Ok(failure(libc::EINVAL)),
        };
        context.mask = after & !OURS;
        local().blocked.set(after & OURS);
    }
    // SAFETY: the program asked for the old mask.
    unsafe { deliver(old, &before) }.map(|()| 0)
}

pub fn set_real_mask(how: c_int, mask: u64) {
    // SAFETY: the call only reads the mask.
    unsafe {
        sys::call(
            libc::SYS_rt_sigprocmask,
            [how as usize, address(&mask), 0, MASK_SIZE],
        )
    };
}

extern "C-unwind" fn relay(signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    if roll_call::answer(signal, info, context) {
        return;
    }
    if bit(signal) & SYNCHRONOUS != 0 && info.si_code > 0 {
        step::finish(context);
    } else if must_wait() {
        return defer(signal, info, context);
    }
    match consume_action(signal) {
        action if action.has_handler() => run_handler(action, signal, info, context),
        // The action has just changed. The kernel knows what the new one means.
        _ if signal != roll_call::ROLL_CALL => send_again(signal, info),
        _ => {}
    }
}

fn must_wait() -> bool {
    match local().locks.get() {
        // The thread is about to unblock those, and a handler's return would block them again.
        0 => local().deferred.load(Relaxed) != 0,
        // A serial transaction keeps the turn while it runs the program's code, handlers included.
        1 => !(TURN.is_mine() && host().records().is_serial()),
        _ => true,
    }
}

fn defer(signal: c_int, info: &siginfo_t, context: &mut Context) {
    set_real_mask(libc::SIG_BLOCK, !OURS);
    context.mask |= bit(signal);
    local().deferred.fetch_or(bit(signal), Relaxed);
    send_again(signal, info);
}

#[cold]
pub fn deliver_deferred() {
    set_real_mask(libc::SIG_UNBLOCK, local().deferred.swap(0, Relaxed));
}

fn send_again(signal: c_int, info: &siginfo_t) {
    let (process, thread) = sys::ids();
    // SAFETY: the call only reads `info`.
    unsafe {
        sys::call(
            libc::SYS_rt_tgsigqueueinfo,
            [process, thread, signal as usize, address(info)],
        )
    };
}

fn run_handler(action: Action, signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    let before = local().blocked.get();
    let itself = if action.has(SA_NODEFER) {
        0
    } else {
        bit(signal)
    };
    local().blocked.set(before | (action.mask | itself) & OURS);
    // SAFETY: the program gave this function as a handler. One that takes only the signal's number
    // ignores the other registers.
    let handler =
        unsafe { std::mem::transmute::<*const (), Handler>(sys::pointer(action.handler)) };
    let mut shown = (signal == cancel::SIGCANCEL)
        .then(|| cancel::at_programs_call(context))
        .flatten();
    let is_reserved = host().records().is_reserved_by(host().peer());
    let outer = local().has_interrupted_reservation.replace(is_reserved);
    // The handler makes system calls of its own, and may never return.
    let (resume, caller) = (local().resume.get(), local().caller.take());
    // SAFETY: it gets what the kernel would have given it.
    unsafe { handler(signal, info, shown.as_mut().unwrap_or(context)) };
    local().resume.set(resume);
    local().caller.set(caller);
    local().has_interrupted_reservation.set(outer);
    local().blocked.set(before);
    prepare_return(context);
}

/// Keeps the return from one of the program's handlers from undoing what the guard needs.
pub fn prepare_return(context: &mut Context) {
    context.mask &= !OURS;
    stack::keep(context);
}

/// Does with one of the guard's signals what would have happened without the guard.
pub fn pass_on(signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    let (action, is_fault) = (consume_action(signal), info.si_code > 0);
    let is_blocked = local().blocked.get() & bit(signal) != 0;
    if action.has_handler() && !(is_fault && is_blocked) {
        set_real_mask(libc::SIG_SETMASK, (context.mask | action.mask) & !OURS);
        run_handler(action, signal, info, context);
    } else if is_fault && signal == SIGSEGV && info.si_code != libc::SI_KERNEL {
        // The instruction faults again, so a core dump shows the place.
        Action::DEFAULT.install(signal);
    } else if is_fault || action.handler == SIG_DFL {
        die_by(signal);
    }
}

pub fn die_by(signal: c_int) {
    Action::DEFAULT.install(signal);
    set_real_mask(libc::SIG_UNBLOCK, bit(signal));
    let (process, thread) = sys::ids();
    // SAFETY: the call takes no pointers.
    unsafe { sys::call(libc::SYS_tgkill, [process, thread, signal as usize]) };
}
