//! The actions that the program has set, and the ones that the kernel has in their place.

use super::{Handler, MASK_SIZE, OURS, bit, relay};
use crate::context::{Fault, deliver, fetch};
use crate::locks::{Covered, Machine};
use crate::sys::{self, Args, address, failure};
use crate::trap::{self, step};
use crate::{kernel, roll_call};
use libc::{SA_NODEFER, SA_ONSTACK, SA_RESETHAND, SA_RESTART, SA_SIGINFO, c_int};
use libc::{SIG_DFL, SIG_IGN, SIGKILL, SIGSEGV, SIGSTOP, SIGSYS, SIGTRAP};

const SIGNALS: usize = 64;
const SA_RESTORER: c_int = 0x0400_0000;

/// The kernel's `struct sigaction`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Action {
    pub handler: usize,
    flags: u64,
    restorer: usize,
    pub mask: u64,
}

impl Action {
    pub const DEFAULT: Self = Self {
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

    pub fn has(self, flag: c_int) -> bool {
        self.flags as c_int & flag != 0
    }

    pub fn has_handler(self) -> bool {
        !matches!(self.handler, SIG_DFL | SIG_IGN)
    }

    fn is_guards(self) -> bool {
        sys::gate().contains(&self.restorer)
    }

    fn installed(signal: c_int) -> Self {
        let mut action = Self::DEFAULT;
        let args = [signal as usize, 0, address(&raw mut action), MASK_SIZE];
        // SAFETY: the call only writes `action`.
        unsafe { sys::call(libc::SYS_rt_sigaction, args) };
        action
    }

    pub fn install(self, signal: c_int) {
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
        let action = Action::installed(signal);
        if !action.is_guards() {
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
        SIGSYS => Action::calling(kernel::cancel::jungle_guard_enter, SA_NODEFER, 0),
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
pub fn consume_action(signal: c_int) -> Action {
    exchange_action(signal, |old| {
        (old.has_handler() && old.has(SA_RESETHAND)).then_some(Action::DEFAULT)
    })
}

pub fn has_guards_handler(signal: c_int) -> bool {
    let action = Action::installed(signal);
    action.has_handler() && action.is_guards()
}

/// `rt_sigaction`.
pub fn change(args: Args) -> Result<isize, Fault> {
    change_with(args, |signal, new| exchange_action(signal, |_| new))
}

/// `rt_sigaction` for a process that shares [`ACTIONS`] with another, whose they are.
pub fn change_in_kernel(args: Args) -> Result<isize, Fault> {
    change_with(args, |signal, new| {
        let old = match Action::installed(signal) {
            action if action.is_guards() => exchange_action(signal, |_| None),
            action => action,
        };
        if let Some(mut new) = new.filter(|_| bit(signal) & OURS == 0) {
            new.mask &= !OURS;
            new.install(signal);
        }
        old
    })
}

fn change_with(
    [signal, new, old, size, ..]: Args,
    exchange: impl FnOnce(c_int, Option<Action>) -> Action,
) -> Result<isize, Fault> {
    let signal = signal as c_int;
    let is_fixed = new != 0 && matches!(signal, SIGKILL | SIGSTOP);
    if size != MASK_SIZE || !(1..=SIGNALS as c_int).contains(&signal) || is_fixed {
        return Ok(failure(libc::EINVAL));
    }
    // SAFETY: an action is plain numbers, and the program asked for the old one.
    unsafe {
        let new = (new != 0).then(|| fetch(new)).transpose()?;
        deliver(old, &exchange(signal, new))?;
    }
    Ok(0)
}
