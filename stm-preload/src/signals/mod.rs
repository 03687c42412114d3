//! Sharing `SIGSEGV` with the program.
//!
//! From the first call of [`share`] on, the kernel's handler is ours. It offers each signal to
//! [`zombie`], and treats one that is not taken there as the kernel would have: with the program's
//! handler, whether that was installed before or after, or with the default action. The kernel
//! kills a thread that faults while it blocks the signal, so `interpose` also keeps the program
//! from blocking it.
//!
//! Until then, every call of the program goes to libc unchanged.

mod interpose;
mod libc_calls;

pub use libc_calls::resolve;

use crate::zombie;
use libc::{SIG_DFL, SIG_IGN, SIGSEGV, c_int, sigaction, siginfo_t, sigset_t, ucontext_t};
use std::arch::naked_asm;
use std::cell::UnsafeCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{mem, ptr};

/// The action that the program believes to be installed, once the signal is shared.
struct Program {
    is_locked: AtomicBool,
    action: UnsafeCell<sigaction>,
}

// SAFETY: `action` is only reached through `with_program`, under the lock.
unsafe impl Sync for Program {}

static PROGRAM: Program = Program {
    is_locked: AtomicBool::new(false),
    action: UnsafeCell::new(default_action()),
};

/// Relaxed: it changes under the lock. A thread that looks without the lock only decides on its own
/// mask, which its own call of [`share`] mends.
static IS_SHARED: AtomicBool = AtomicBool::new(false);

/// Makes sure that the calling thread's faults reach our handler.
pub fn share() {
    with_program(|program| {
        if !IS_SHARED.swap(true, Relaxed) {
            // SAFETY: the call only writes `program`.
            unsafe { libc_calls::sigaction(SIGSEGV, ptr::null(), program) };
            install(program);
        }
    });
    libc_calls::change_mask(libc::SIG_UNBLOCK, &only_segv());
}

fn is_shared() -> bool {
    IS_SHARED.load(Relaxed)
}

/// Signals are blocked meanwhile, so that a handler never waits for its own thread. `action` must
/// therefore not touch the program's memory, which might fault.
fn with_program<R>(action: impl FnOnce(&mut sigaction) -> R) -> R {
    let mask = libc_calls::block_all();
    // Acquire pairs with the Release in `unlock`.
    while PROGRAM.is_locked.swap(true, Acquire) {
        std::thread::yield_now();
    }
    // SAFETY: the lock is held.
    let result = action(unsafe { &mut *PROGRAM.action.get() });
    unlock();
    libc_calls::change_mask(libc::SIG_SETMASK, &mask);
    result
}

/// The child of a `fork` calls this too, for a thread that it does not have.
pub fn unlock() {
    // Release pairs with the Acquire in `with_program`.
    PROGRAM.is_locked.store(false, Release);
}

/// Installs our handler, on the stack that the program's own asks for.
fn install(program: &sigaction) {
    let mut own = default_action();
    own.sa_sigaction = handler as *const () as usize;
    own.sa_flags = libc::SA_SIGINFO
        | libc::SA_NODEFER
        | program.sa_flags & (libc::SA_ONSTACK | libc::SA_RESTART);
    // SAFETY: the handler has the signature that SA_SIGINFO asks for.
    unsafe { libc_calls::sigaction(SIGSEGV, &own, ptr::null_mut()) };
}

/// Does what the kernel does before it calls the program's handler, and returns that, or 0.
fn prepare_delivery(info: &siginfo_t) -> usize {
    let mut action = with_program(|program| {
        let action = *program;
        // The kernel resets only an action that runs a handler.
        if action.sa_flags & libc::SA_RESETHAND != 0 && action.sa_sigaction != SIG_IGN {
            program.sa_sigaction = SIG_DFL;
        }
        action
    });
    let is_fault = info.si_code > 0;
    match action.sa_sigaction {
        SIG_IGN if !is_fault => 0,
        SIG_DFL | SIG_IGN => {
            // Pending until the handler returns, so that a core dump shows the program's state.
            libc_calls::change_mask(libc::SIG_BLOCK, &only_segv());
            // SAFETY: the calls are async-signal-safe, and only read their arguments.
            unsafe {
                libc_calls::sigaction(SIGSEGV, &default_action(), ptr::null_mut());
                let (process, thread) = (libc::getpid(), libc::syscall(libc::SYS_gettid));
                libc::syscall(libc::SYS_rt_tgsigqueueinfo, process, thread, SIGSEGV, info);
            }
            0
        }
        program_handler => {
            if action.sa_flags & libc::SA_NODEFER == 0 {
                // SAFETY: the set is initialized.
                unsafe { libc::sigaddset(&mut action.sa_mask, SIGSEGV) };
            }
            libc_calls::change_mask(libc::SIG_BLOCK, &action.sa_mask);
            program_handler
        }
    }
}

/// The program's handler may leave by `siglongjmp` or an exception, so it is jumped to from here,
/// with no frame of ours below it.
#[unsafe(naked)]
unsafe extern "C" fn handler() {
    naked_asm!(
        ".cfi_startproc",
        "push rdi",
        "push rsi",
        "push rdx",
        ".cfi_adjust_cfa_offset 24",
        "call {dispatch}",
        "pop rdx",
        "pop rsi",
        "pop rdi",
        ".cfi_adjust_cfa_offset -24",
        "test rax, rax",
        "jz 2f",
        "jmp rax",
        "2: ret",
        ".cfi_endproc",
        dispatch = sym dispatch,
    )
}

/// Returns the program's handler if that is to run, and else 0.
extern "C" fn dispatch(_number: c_int, info: &siginfo_t, context: &mut ucontext_t) -> usize {
    if zombie::skip_speculative_load(info, context) {
        return 0;
    }
    // SAFETY: `errno` is the thread's own.
    let errno = unsafe { libc::__errno_location().read() };
    let next = prepare_delivery(info);
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
    next
}

const fn default_action() -> sigaction {
    // SAFETY: zeroes are the default action with an empty mask.
    unsafe { mem::zeroed() }
}

fn only_segv() -> sigset_t {
    let mut set = default_action().sa_mask;
    // SAFETY: the set is initialized.
    unsafe { libc::sigaddset(&mut set, SIGSEGV) };
    set
}
