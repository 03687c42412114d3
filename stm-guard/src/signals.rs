//! The program's signal handlers and masks.
//!
//! The guard needs `SIGSEGV`, `SIGSYS` and `SIGTRAP` at all times. So it keeps the program's
//! actions and mask for those to itself, and passes on what is not its own. All other handlers are
//! called through [`relay`], which puts them off while their thread holds one of the guard's locks:
//! a handler's store in the middle of a commit could not be isolated from it.

use crate::context::{Context, Fault, deliver, fetch};
use crate::locks::{Covered, Machine, TURN};
use crate::sys::{self, Args, address, failure, local};
use crate::trap::{self, step};
use crate::write::host;
use crate::{kernel, roll_call};
use libc::{SA_NODEFER, SA_ONSTACK, SA_RESETHAND, SA_RESTART, SA_SIGINFO, c_int, siginfo_t};
use libc::{SIG_DFL, SIG_IGN, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV, SIGSTOP, SIGSYS, SIGTRAP};
use std::sync::atomic::Ordering::Relaxed;

pub const OURS: u64 = bit(SIGSEGV) | bit(SIGSYS) | bit(SIGTRAP);

/// The others that an instruction can raise.
pub const SYNCHRONOUS: u64 = bit(SIGBUS) | bit(SIGFPE) | bit(SIGILL);

pub const MASK_SIZE: usize = size_of::<u64>();
const SIGNALS: usize = 64;
const SA_RESTORER: c_int = 0x0400_0000;

const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

type Handler = extern "C-unwind" fn(c_int, &mut siginfo_t, &mut Context);

/// The kernel's `struct sigaction`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

impl Action {
    const DEFAULT: Self = Self {
        handler: SIG_DFL,
        flags: 0,
        restorer: 0,
        mask: 0,
    };

    fn calling(handler: Handler, flags: c_int, mask: u64) -> Self {
        Self {
            handler: handler as usize,
            flags: u64::from((flags | SA_SIGINFO | SA_RESTORER).cast_unsigned()),
            restorer: sys::jungle_guard_sigreturn as *const () as usize,
            mask: mask & !OURS,
        }
    }

    fn has(self, flag: c_int) -> bool {
        self.flags as c_int & flag != 0
    }

    fn has_handler(self) -> bool {
        !matches!(self.handler, SIG_DFL | SIG_IGN)
    }

    fn install(self, signal: c_int) {
        // SAFETY: the handler is the program's choice or the guard's, and the call only reads.
        unsafe {
            sys::call(
                libc::SYS_rt_sigaction,
                [signal as usize, address(&self), 0, MASK_SIZE],
            )
        };
    }
}

/// The actions as the program has set them.
static ACTIONS: Covered<[Action; SIGNALS + 1]> = Covered::new([Action::DEFAULT; SIGNALS + 1]);

/// Takes over the signals that the guard has not taken over yet, or that the program has set since.
pub fn take_over() {
    let machine = Machine::lock();
    for signal in (1..=SIGNALS as c_int).filter(|&signal| signal != SIGKILL && signal != SIGSTOP) {
        let mut action = Action::DEFAULT;
        // SAFETY: the call only writes `action`.
        unsafe {
            sys::call(
                libc::SYS_rt_sigaction,
                [signal as usize, 0, address(&raw mut action), MASK_SIZE],
            )
        };
        if !sys::gate().contains(&action.restorer) {
            set_action(&machine, signal, action);
        }
    }
}

fn set_action(machine: &Machine, signal: c_int, action: Action) {
    ACTIONS.with(machine, |actions| actions[signal as usize] = action);
    let real = match signal {
        SIGSEGV => Action::calling(
            trap::on_fault,
            SA_NODEFER | SA_ONSTACK | SA_RESTART,
            u64::MAX,
        ),
        SIGTRAP => Action::calling(
            step::on_trap,
            SA_NODEFER | SA_ONSTACK | SA_RESTART,
            u64::MAX,
        ),
        SIGSYS => Action::calling(kernel::on_system_call, SA_NODEFER, 0),
        roll_call::ROLL_CALL => Action::calling(relay, SA_RESTART, action.mask),
        _ if action.has_handler() => {
            Action::calling(relay, action.flags as c_int & !SA_RESETHAND, action.mask)
        }
        _ => action,
    };
    real.install(signal);
}

#[inline(never)]
fn exchange_action(signal: c_int, new: impl FnOnce(Action) -> Option<Action>) -> Action {
    let machine = Machine::lock();
    let old = ACTIONS.with(&machine, |actions| actions[signal as usize]);
    if let Some(new) = new(old) {
        set_action(&machine, signal, new);
    }
    old
}

/// The program's action for a signal that is being delivered.
fn consume_action(signal: c_int) -> Action {
    exchange_action(signal, |old| {
        (old.has_handler() && old.has(SA_RESETHAND)).then_some(Action::DEFAULT)
    })
}

/// `rt_sigaction`.
pub fn change_action(args: Args) -> Result<isize, Fault> {
    let (signal, [_, new, old, size, ..]) = (args[0] as c_int, args);
    let is_fixed = new != 0 && matches!(signal, SIGKILL | SIGSTOP);
    if size != MASK_SIZE || !(1..=SIGNALS as c_int).contains(&signal) || is_fixed {
        return Ok(failure(libc::EINVAL));
    }
    // SAFETY: an action is plain numbers, and the program asked for the old one.
    unsafe {
        let new = (new != 0).then(|| fetch(new)).transpose()?;
        deliver(old, &exchange_action(signal, |_| new))?;
    }
    Ok(0)
}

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
    let (before, itself) = (
        local().blocked.get(),
        if action.has(SA_NODEFER) {
            0
        } else {
            bit(signal)
        },
    );
    local().blocked.set(before | (action.mask | itself) & OURS);
    // SAFETY: the program gave this function as a handler. One that takes only the signal's number
    // ignores the other registers.
    let handler =
        unsafe { std::mem::transmute::<*const (), Handler>(sys::pointer(action.handler)) };
    let is_reserved = host().records().is_reserved_by(host().peer());
    let outer = local().has_interrupted_reservation.replace(is_reserved);
    handler(signal, info, context);
    local().has_interrupted_reservation.set(outer);
    local().blocked.set(before);
    context.mask &= !OURS;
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
