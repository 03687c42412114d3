//! Going back to the start of a transaction without jumping over a Rust frame.
//!
//! `_ITM_beginTransaction` returns again after each rollback, as `setjmp` does. Its assembly saves
//! the caller's registers in a [`Checkpoint`]. Every export that can roll back is entered through
//! two instructions that tell it where its return address is. To go back, it replaces that address
//! by [`resume`] and returns as usual, so all Rust frames end normally and the common path has no
//! verdict to test.

use crate::thread::Thread;
use crate::transaction;
use std::arch::naked_asm;
use std::mem::offset_of;

/// The state of a function at its call of `_ITM_beginTransaction`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Checkpoint {
    /// rbx, r12, r13, r14 and r15.
    registers: [usize; 5],
    pub rbp: usize,
    /// The stack pointer. Frames below it end before the transaction does.
    pub stack: usize,
    pub return_address: usize,
}

/// Where the return address of the running export is.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Caller(*mut usize);

impl Caller {
    /// No object of the program lies below this on the stack.
    #[inline(always)]
    pub fn stack(self) -> usize {
        self.0.addr()
    }

    /// Makes the export return from this checkpoint's `_ITM_beginTransaction`, with this result.
    pub fn divert(self, checkpoint: Checkpoint, actions: u32) {
        let thread = Thread::current();
        thread.latest.set(checkpoint);
        thread.actions.set(actions);
        // SAFETY: only the export's assembly makes a `Caller`, and the export has not returned.
        unsafe { self.0.write_volatile(resume as *const () as usize) };
    }
}

// An outermost transaction's checkpoint goes straight to its place, an inner one's to `latest`.
export_asm!(
    "_ITM_beginTransaction",
    [
        "mov rax, qword ptr [rip + jungle_preload_thread@GOTTPOFF]",
        "add rax, qword ptr fs:[0]",
        "cmp qword ptr [rax + {handle}], 0",
        "lea rdx, [rax + {outermost}]",
        "lea rcx, [rax + {latest}]",
        "cmovne rdx, rcx",
        "mov [rdx], rbx",
        "mov [rdx + 8], r12",
        "mov [rdx + 16], r13",
        "mov [rdx + 24], r14",
        "mov [rdx + 32], r15",
        "mov [rdx + 40], rbp",
        "lea rcx, [rsp + 8]",
        "mov [rdx + 48], rcx",
        "mov rcx, [rsp]",
        "mov [rdx + 56], rcx",
        "mov rsi, rsp",
        "jmp {begin}",
    ],
    handle = const offset_of!(Thread, handle),
    outermost = const offset_of!(Thread, outermost),
    latest = const offset_of!(Thread, latest),
    begin = sym transaction::begin,
);

/// What a diverted export returns to.
#[unsafe(naked)]
unsafe extern "C" fn resume() {
    naked_asm!(
        "mov rcx, qword ptr [rip + jungle_preload_thread@GOTTPOFF]",
        "add rcx, qword ptr fs:[0]",
        "mov eax, [rcx + {actions}]",
        "mov rbx, [rcx + {latest}]",
        "mov r12, [rcx + {latest} + 8]",
        "mov r13, [rcx + {latest} + 16]",
        "mov r14, [rcx + {latest} + 24]",
        "mov r15, [rcx + {latest} + 32]",
        "mov rbp, [rcx + {latest} + 40]",
        "mov rsp, [rcx + {latest} + 48]",
        "jmp qword ptr [rcx + {latest} + 56]",
        actions = const offset_of!(Thread, actions),
        latest = const offset_of!(Thread, latest),
    )
}
