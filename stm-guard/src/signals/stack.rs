//! Each thread's signal stack. The program's own may be guarded, or too small for nested frames, so
//! the kernel gets one of the guard's.

use crate::context::{Context, Fault, deliver, fetch};
use crate::locks::Machine;
use crate::pages;
use crate::sys::{self, Args, PAGE, address, failure, local};
use libc::{REG_RSP, SS_DISABLE, stack_t};

/// Room beyond what the program asks for.
const HEADROOM: usize = 256 << 10;

fn described((start, size): (usize, usize)) -> stack_t {
    stack_t {
        ss_sp: sys::pointer(start),
        ss_flags: if size == 0 { SS_DISABLE } else { 0 },
        ss_size: size,
    }
}

fn current() -> stack_t {
    described(local().signal_stack.get())
}

/// Whether the thread has a stack of the guard's, as it does from its enrolment on.
pub fn exists() -> bool {
    current().ss_size != 0
}

/// A handler's return installs the stack in its context, which may have been replaced since.
pub fn keep(context: &mut Context) {
    if exists() {
        context.signal_stack = current();
    }
}

pub fn install() {
    // SAFETY: the stack stays mapped until `free` has taken it from the kernel.
    unsafe { sys::call(libc::SYS_sigaltstack, [address(&current()), 0]) };
}

#[inline(never)]
pub fn create(programs_size: usize) {
    let machine = Machine::lock();
    let size = HEADROOM + programs_size.next_multiple_of(PAGE);
    let start = pages::map_own(&machine, size);
    pages::set_protection(&machine, start..start + PAGE, libc::PROT_NONE as usize);
    local().signal_stack.set((start, size));
}

/// Does nothing if the thread is on that stack.
#[inline(never)]
pub fn free(context: &Context) {
    if is_in_use(context) {
        return;
    }
    let machine = Machine::lock();
    let (start, size) = local().signal_stack.take();
    install();
    // SAFETY: the thread is not on this stack, and no signal will be from now on.
    unsafe { sys::call(libc::SYS_munmap, [start, size]) };
    pages::forget(&machine, start..start + size);
}

fn is_in_use(context: &Context) -> bool {
    let (start, size) = local().signal_stack.get();
    context[REG_RSP].wrapping_sub(start) < size
}

/// `sigaltstack`.
pub fn change([new, old, ..]: Args, context: &Context) -> Result<isize, Fault> {
    let programs = &local().program_signal_stack;
    let mut before = described(programs.get());
    if before.ss_size != 0 && is_in_use(context) {
        before.ss_flags = libc::SS_ONSTACK;
    }
    if new != 0 {
        // SAFETY: a `stack_t` is plain numbers.
        let new: stack_t = unsafe { fetch(new) }?;
        if is_in_use(context) {
            return Ok(failure(libc::EPERM));
        } else if new.ss_flags & SS_DISABLE != 0 {
            programs.take();
        } else if new.ss_size < libc::MINSIGSTKSZ {
            return Ok(failure(libc::ENOMEM));
        } else {
            programs.set((address(new.ss_sp), new.ss_size));
            if current().ss_size < new.ss_size + HEADROOM / 2 {
                free(context);
                create(new.ss_size);
            }
        }
    }
    // SAFETY: the program asked for the old stack.
    unsafe { deliver(old, &before) }.map(|()| 0)
}
