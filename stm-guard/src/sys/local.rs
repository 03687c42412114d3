//! The guard's thread-local state. Rust's own thread-locals may allocate.

use super::{address, pointer};
use std::cell::Cell;
use std::sync::atomic::AtomicU64;

/// A thread's state. It starts as zeros.
#[repr(C, align(16))]
pub struct Local {
    /// Where the thread goes on after `jungle_guard_clone`.
    pub resume: Cell<usize>,
    /// The address after the program's `syscall` instruction while the guard makes that call, or 0.
    pub caller: Cell<usize>,
    /// The last child of a `vfork` that has used this state in the thread's place, or 0.
    pub borrower: Cell<usize>,
    /// How many of the guard's locks the thread holds or waits for.
    pub locks: Cell<usize>,
    /// The signals that were put off until it holds none.
    /// Relaxed: it is atomic only against the thread's own handlers.
    pub deferred: AtomicU64,
    /// Whether a handler of the program's has interrupted a transaction that has a reservation.
    pub has_interrupted_reservation: Cell<bool>,
    /// Those of the guard's signals that the program believes to be blocked.
    pub blocked: Cell<u64>,
    pub stack: Cell<(usize, usize)>,
    pub thread_storage: Cell<(usize, usize)>,
    /// The signal stack in use, and the one that the program asked for: start and size.
    pub signal_stack: Cell<(usize, usize)>,
    pub program_signal_stack: Cell<(usize, usize)>,
}

std::arch::global_asm!(
    ".pushsection .tbss.jungle_guard_local, \"awT\", \"nobits\"",
    ".balign 16",
    ".globl jungle_guard_local",
    ".hidden jungle_guard_local",
    "jungle_guard_local: .zero {size}",
    ".popsection",
    size = const size_of::<Local>(),
);

pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the first word of the thread's control block is its own address.
    unsafe { std::arch::asm!("mov {}, fs:[0]", out(reg) pointer, options(pure, nomem, nostack)) };
    pointer
}

/// Where [`Local`] lies from the thread pointer.
pub fn local_offset() -> usize {
    let offset;
    // SAFETY: this loads a constant that the dynamic linker has filled in.
    unsafe {
        std::arch::asm!(
            "mov {}, qword ptr [rip + jungle_guard_local@GOTTPOFF]",
            out(reg) offset,
            options(pure, nomem, nostack),
        );
    }
    offset
}

/// The calling thread's state. `Local` is not `Sync`, so the reference stays on this thread.
pub fn local() -> &'static Local {
    // SAFETY: the variable is as large as a `Local`, and zeros are a valid one.
    unsafe { &*pointer(thread_pointer().wrapping_add(local_offset())) }
}

/// A number that no other living thread has. Its low four bits are zero.
pub fn me() -> usize {
    address(local())
}
