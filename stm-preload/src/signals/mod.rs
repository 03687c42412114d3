//! Sharing a fault signal with the program.
//!
//! A part of the library calls [`share`] with a [`Claim`]. From then on the kernel's handler for
//! that signal is ours. It offers each signal to the claims, and treats one that none of them takes
//! as the kernel would have: with the program's handler, whether that was installed before or
//! after, or with the default action. The kernel kills a thread that faults while it blocks the
//! signal, so `interpose` also keeps the program from blocking a shared one.
//!
//! Until the first call of [`share`], every call of the program goes to libc unchanged.

mod interpose;
mod libc_calls;

use libc::{SIG_DFL, SIG_IGN, c_int, sigaction, siginfo_t, sigset_t, ucontext_t};
use std::arch::naked_asm;
use std::cell::UnsafeCell;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{mem, ptr};

/// The signals that can be shared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Segv = libc::SIGSEGV as isize,
}

/// Deals with a signal and returns true, or leaves it to others. It must be async-signal-safe. It
/// runs with the signal mask of the interrupted code, and `errno` is restored after it.
pub type Claim = fn(&siginfo_t, &mut ucontext_t) -> bool;

struct Slot {
    signal: Signal,
    claims: [OnceLock<Claim>; 4],
    is_locked: AtomicBool,
    /// What the program believes to be installed, once the signal is shared.
    program: UnsafeCell<sigaction>,
}

// SAFETY: `program` is only reached through `Slot::with_program`, under the lock.
unsafe impl Sync for Slot {}

static SLOTS: [Slot; 1] = [Slot::new(Signal::Segv)];

/// Offers the signal to `claim` from now on, and unblocks it in the calling thread. A claim is
/// added once, however often this is called.
pub fn share(signal: Signal, claim: Claim) {
    let slot = Slot::of(signal as c_int).expect("every signal has a slot");
    slot.with_program(|program| {
        if !slot.is_shared() {
            // SAFETY: the call only writes `program`.
            unsafe { libc_calls::sigaction(signal as c_int, ptr::null(), program) };
            slot.install(program);
        }
        let is_taken =
            |entry: &OnceLock<Claim>| ptr::fn_addr_eq(*entry.get_or_init(|| claim), claim);
        assert!(slot.claims.iter().any(is_taken), "too many claims");
    });
    libc_calls::change_mask(libc::SIG_UNBLOCK, &set_of(signal as c_int));
}

impl Slot {
    const fn new(signal: Signal) -> Self {
        Self {
            signal,
            claims: [const { OnceLock::new() }; 4],
            is_locked: AtomicBool::new(false),
            // SAFETY: zeroes are the default action.
            program: UnsafeCell::new(unsafe { mem::zeroed() }),
        }
    }

    fn of(number: c_int) -> Option<&'static Self> {
        SLOTS.iter().find(|slot| slot.signal as c_int == number)
    }

    fn is_shared(&self) -> bool {
        self.claims[0].get().is_some()
    }

    /// Signals are blocked meanwhile, so that a handler never waits for its own thread. `action`
    /// must therefore not touch the program's memory, which might fault.
    fn with_program<R>(&self, action: impl FnOnce(&mut sigaction) -> R) -> R {
        let mask = libc_calls::block_all();
        // Acquire pairs with the Release below.
        while self.is_locked.swap(true, Acquire) {
            std::thread::yield_now();
        }
        // SAFETY: the lock is held.
        let result = action(unsafe { &mut *self.program.get() });
        self.is_locked.store(false, Release);
        libc_calls::change_mask(libc::SIG_SETMASK, &mask);
        result
    }

    /// Installs our handler, on the stack that the program's own asks for.
    fn install(&self, program: &sigaction) {
        let mut own = default_action();
        own.sa_sigaction = handler as *const () as usize;
        own.sa_flags = libc::SA_SIGINFO
            | libc::SA_NODEFER
            | program.sa_flags & (libc::SA_ONSTACK | libc::SA_RESTART);
        // SAFETY: the handler has the signature that SA_SIGINFO asks for.
        unsafe { libc_calls::sigaction(self.signal as c_int, &own, ptr::null_mut()) };
    }

    /// Does what the kernel does before it calls the program's handler, and returns that, or 0.
    fn prepare_delivery(&self, info: &siginfo_t) -> usize {
        let number = self.signal as c_int;
        let mut action = self.with_program(|program| {
            let action = *program;
            if action.sa_flags & libc::SA_RESETHAND != 0 {
                program.sa_sigaction = SIG_DFL;
            }
            action
        });
        let is_fault = info.si_code > 0;
        match action.sa_sigaction {
            SIG_IGN if !is_fault => 0,
            SIG_DFL | SIG_IGN => {
                // Pending until the handler returns, so that a core dump shows the program's state.
                libc_calls::change_mask(libc::SIG_BLOCK, &set_of(number));
                // SAFETY: both calls are async-signal-safe, and only read their arguments.
                unsafe {
                    libc_calls::sigaction(number, &default_action(), ptr::null_mut());
                    let (process, thread) = (libc::getpid(), libc::syscall(libc::SYS_gettid));
                    libc::syscall(libc::SYS_rt_tgsigqueueinfo, process, thread, number, info);
                }
                0
            }
            program_handler => {
                if action.sa_flags & libc::SA_NODEFER == 0 {
                    // SAFETY: the set is initialized.
                    unsafe { libc::sigaddset(&mut action.sa_mask, number) };
                }
                libc_calls::change_mask(libc::SIG_BLOCK, &action.sa_mask);
                program_handler
            }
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
extern "C" fn dispatch(number: c_int, info: &siginfo_t, context: &mut ucontext_t) -> usize {
    let Some(slot) = Slot::of(number) else {
        return 0;
    };
    // SAFETY: `errno` is the thread's own.
    let errno = unsafe { libc::__errno_location().read() };
    let mut claims = slot.claims.iter().filter_map(OnceLock::get);
    let next = match claims.any(|claim| claim(info, context)) {
        true => 0,
        false => slot.prepare_delivery(info),
    };
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
    next
}

/// Runs in the child of a `fork`, which has none of the threads that may have held a lock.
extern "C" fn unlock_all() {
    // Relaxed: there is one thread.
    (SLOTS.iter()).for_each(|slot| slot.is_locked.store(false, Relaxed));
}

fn default_action() -> sigaction {
    // SAFETY: zeroes are the default action with an empty mask.
    unsafe { mem::zeroed() }
}

fn set_of(number: c_int) -> sigset_t {
    let mut set = default_action().sa_mask;
    // SAFETY: the set is initialized.
    unsafe { libc::sigaddset(&mut set, number) };
    set
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        libc_calls::resolve();
        // SAFETY: the library is never unloaded.
        unsafe { libc::pthread_atfork(None, None, Some(unlock_all)) };
    }
    at_load
};
