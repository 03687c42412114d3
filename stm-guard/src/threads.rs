//! Enrolling threads: each has its system calls shown to the guard, a signal stack of the guard's,
//! and its own stack marked as one.

use crate::context::Context;
use crate::kernel::vfork;
use crate::locks::Machine;
use crate::pages;
use crate::pages::maps::{self, Mapping};
use crate::pages::table::State;
use crate::signals::{self, OURS};
use crate::sys::{self, Local, address, local};
use libc::REG_RSP;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub const PR_SET_SYSCALL_USER_DISPATCH: usize = 59;

/// The size of a thread's control block in glibc. Relaxed: it is set before the roll call.
static CONTROL_BLOCK: AtomicUsize = AtomicUsize::new(2304);

/// Has the calling thread's system calls shown to the guard, or no longer. Returns whether it could.
pub fn dispatch(on: bool) -> bool {
    let gate = if on { sys::gate() } else { 0..0 };
    // SAFETY: whoever turns this on has installed the handler, or makes no call before turning it off.
    unsafe {
        sys::call(
            libc::SYS_prctl,
            [
                PR_SET_SYSCALL_USER_DISPATCH,
                on.into(),
                gate.start,
                gate.len(),
            ],
        ) == 0
    }
}

pub fn prepare() {
    // SAFETY: glibc publishes this size for debuggers, as a 32-bit constant.
    let size = unsafe {
        libc::dlsym(libc::RTLD_DEFAULT, c"_thread_db_sizeof_pthread".as_ptr())
            .cast::<u32>()
            .as_ref()
    };
    size.inspect(|&&size| CONTROL_BLOCK.store(size as usize, Relaxed));
}

/// Enrols the calling thread, which a signal has interrupted.
pub fn enrol_running(context: &mut Context) {
    let pointer = sys::thread_pointer();
    mark_memory(
        local(),
        stack_around(context[REG_RSP], pointer),
        storage_of(pointer),
    );
    let programs = context.signal_stack;
    local()
        .program_signal_stack
        .set((address(programs.ss_sp), programs.ss_size));
    signals::stack::create(programs.ss_size);
    signals::stack::keep(context);
    local().blocked.set(context.mask & OURS);
    context.mask &= !OURS;
    signals::set_real_mask(libc::SIG_UNBLOCK, OURS);
    finish_enrolment();
}

/// The thread-local storage and control block of the thread with this thread pointer.
pub fn storage_of(thread_pointer: usize) -> Range<usize> {
    // SAFETY: the call only computes an address.
    let errno = address(unsafe { libc::__errno_location() });
    let below = sys::thread_pointer() - errno.min(sys::me());
    sys::page_of(thread_pointer - below)..thread_pointer + CONTROL_BLOCK.load(Relaxed)
}

/// Marks a thread's stack and storage, and notes them in its state.
#[inline(never)]
pub fn mark_memory(state: &Local, stack: Range<usize>, storage: Range<usize>) {
    let machine = Machine::lock();
    state.stack.set((stack.start, stack.end));
    state.thread_storage.set((storage.start, storage.end));
    // The first thread's stack grows, so it is known by its mapping instead.
    if stack != maps::main_stack() {
        pages::exempt(&machine, stack, State::Stack);
    }
    pages::exempt(&machine, storage, State::Stack);
}

/// The stack that holds `pointer`, in a thread whose storage is at `thread_pointer`.
pub fn stack_around(pointer: usize, thread_pointer: usize) -> Range<usize> {
    match maps::find(pointer) {
        Some(mapping) if mapping.is_main_stack() => maps::main_stack(),
        Some(Mapping { range, .. }) if range.contains(&thread_pointer) => {
            range.start..thread_pointer.max(pointer)
        }
        Some(Mapping { range, .. }) => range.start..pointer,
        None => 0..0,
    }
}

/// The first thing that a child in this address space does. A thread's parent has marked its memory.
pub extern "C" fn enrol_new() {
    // A thread's state starts as zeros, so this one is borrowed.
    if signals::stack::exists() {
        return vfork::enrol_child();
    }
    signals::stack::create(0);
    signals::stack::install();
    finish_enrolment();
}

pub fn finish_enrolment() {
    if !dispatch(true) {
        sys::stop(format_args!(
            "the store guard can no longer see system calls"
        ));
    }
}
