//! Enrolling threads: each has its system calls shown to the guard, a signal stack of the guard's,
//! and its own stack marked as one.

use crate::context::{Context, Fault, deliver, fetch};
use crate::locks::Machine;
use crate::pages::table::State;
use crate::pages::{self, maps};
use crate::signals::{self, OURS};
use crate::sys::{self, Args, Local, PAGE, address, failure, local};
use libc::{REG_RSP, stack_t};
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub const PR_SET_SYSCALL_USER_DISPATCH: usize = 59;

/// Room on the signal stack beyond what the program asks for.
const SIGNAL_STACK: usize = 256 << 10;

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
    context.signal_stack = new_signal_stack(programs.ss_size);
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
    if !stack.contains(&pages::main_stack_address()) {
        pages::exempt(&machine, stack, State::Stack);
    }
    pages::exempt(&machine, storage, State::Stack);
}

/// The stack that holds `pointer`, in a thread whose storage is at `thread_pointer`.
pub fn stack_around(pointer: usize, thread_pointer: usize) -> Range<usize> {
    /// Linux maps nothing else this close to the top of the first thread's stack.
    const MAIN_STACK: usize = 128 << 20;
    match maps::find(pointer).map(|mapping| mapping.range) {
        Some(range) if range.contains(&pages::main_stack_address()) => {
            range.end - MAIN_STACK..range.end
        }
        Some(range) if range.contains(&thread_pointer) => range.start..thread_pointer.max(pointer),
        Some(range) => range.start..pointer,
        None => 0..0,
    }
}

/// The first thing that a new thread does. Its parent has marked its memory.
pub extern "C" fn enrol_new() {
    let stack = new_signal_stack(0);
    // SAFETY: the stack is new, and stays until the thread ends.
    unsafe { sys::call(libc::SYS_sigaltstack, [address(&stack), 0]) };
    finish_enrolment();
}

pub fn finish_enrolment() {
    if !dispatch(true) {
        sys::stop(format_args!(
            "the store guard can no longer see system calls"
        ));
    }
}

#[inline(never)]
fn new_signal_stack(programs_size: usize) -> stack_t {
    let (machine, size) = (
        Machine::lock(),
        SIGNAL_STACK + programs_size.next_multiple_of(PAGE),
    );
    let start = pages::map_own(&machine, size);
    pages::set_protection(&machine, start..start + PAGE, 0);
    local().signal_stack.set((start, size));
    stack_t {
        ss_sp: sys::pointer(start),
        ss_flags: 0,
        ss_size: size,
    }
}

fn is_on_signal_stack(pointer: usize) -> bool {
    let (start, size) = local().signal_stack.get();
    pointer.wrapping_sub(start) < size
}

/// `sigaltstack`. The program's own may be guarded, or too small for nested frames.
pub fn change_signal_stack([new, old, ..]: Args, context: &mut Context) -> Result<isize, Fault> {
    let ((start, size), is_in_use) = (
        local().program_signal_stack.get(),
        is_on_signal_stack(context[REG_RSP]),
    );
    if new != 0 {
        // SAFETY: a `stack_t` is plain numbers.
        let new: stack_t = unsafe { fetch(new) }?;
        if is_in_use {
            return Ok(failure(libc::EPERM));
        } else if new.ss_flags & libc::SS_DISABLE != 0 {
            local().program_signal_stack.take();
        } else if new.ss_size < libc::MINSIGSTKSZ {
            return Ok(failure(libc::ENOMEM));
        } else {
            local()
                .program_signal_stack
                .set((address(new.ss_sp), new.ss_size));
            if local().signal_stack.get().1 < new.ss_size + SIGNAL_STACK / 2 {
                free_signal_stack(context);
                context.signal_stack = new_signal_stack(new.ss_size);
            }
        }
    }
    let ss_flags = match size {
        0 => libc::SS_DISABLE,
        _ if is_in_use => libc::SS_ONSTACK,
        _ => 0,
    };
    // SAFETY: the program asked for the old stack.
    unsafe {
        deliver(
            old,
            &stack_t {
                ss_sp: sys::pointer(start),
                ss_flags,
                ss_size: size,
            },
        )
    }
    .map(|()| 0)
}

#[inline(never)]
pub fn free_signal_stack(context: &Context) {
    if is_on_signal_stack(context[REG_RSP]) {
        return;
    }
    let (start, size) = local().signal_stack.take();
    let none = stack_t {
        ss_sp: std::ptr::null_mut(),
        ss_flags: libc::SS_DISABLE,
        ss_size: 0,
    };
    let machine = Machine::lock();
    // SAFETY: the thread is not on this stack, and no signal will be from now on.
    unsafe {
        sys::call(libc::SYS_sigaltstack, [address(&none), 0]);
        sys::call(libc::SYS_munmap, [start, size]);
    }
    pages::forget(&machine, start..start + size);
}
