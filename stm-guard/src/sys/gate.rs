//! The gate: the only code whose system calls are not shown to the guard.

use super::{Args, Local};
use std::mem::offset_of;
use std::ops::Range;

std::arch::global_asm!(
    ".pushsection .text.jungle_guard_gate, \"ax\", \"progbits\"",
    ".globl jungle_guard_syscall, jungle_guard_sigreturn, jungle_guard_clone, jungle_guard_gate_end",
    ".hidden jungle_guard_syscall, jungle_guard_sigreturn, jungle_guard_clone, jungle_guard_gate_end",
    "jungle_guard_syscall:",
    ".cfi_startproc",
    "mov rax, rdi",
    "mov rdi, [rsi]",
    "mov rdx, [rsi + 16]",
    "mov r10, [rsi + 24]",
    "mov r8, [rsi + 32]",
    "mov r9, [rsi + 40]",
    "mov rsi, [rsi + 8]",
    "syscall",
    "ret",
    ".cfi_endproc",
    "nop",
    // Unwinders know a signal frame by these very bytes: `mov rax, 15` and `syscall`.
    "jungle_guard_sigreturn:",
    ".byte 0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0, 0x0f, 0x05",
    "ud2",
    // Makes a `clone` with the program's own registers and stack. The child enrols itself, below
    // the red zone of what may be its parent's stack.
    "jungle_guard_clone:",
    "syscall",
    "test rax, rax",
    "jnz 2f",
    "sub rsp, 128",
    "push rbp",
    "mov rbp, rsp",
    ".irp register, rdi, rsi, rdx, r8, r9, r10",
    "push \\register",
    ".endr",
    "and rsp, -16",
    "call {enrol}",
    "lea rsp, [rbp - 48]",
    ".irp register, r10, r9, r8, rdx, rsi, rdi, rbp",
    "pop \\register",
    ".endr",
    "add rsp, 128",
    "xor eax, eax",
    "2:",
    "mov rcx, qword ptr [rip + jungle_guard_local@GOTTPOFF]",
    "jmp qword ptr fs:[rcx + {resume}]",
    "jungle_guard_gate_end:",
    ".popsection",
    resume = const offset_of!(Local, resume),
    enrol = sym crate::threads::enrol_new,
);

// Cancelling a thread unwinds out of a system call.
unsafe extern "C-unwind" {
    fn jungle_guard_syscall(number: libc::c_long, args: &Args) -> isize;
    pub fn jungle_guard_sigreturn();
    pub fn jungle_guard_clone();
    fn jungle_guard_gate_end();
}

pub fn gate() -> Range<usize> {
    jungle_guard_syscall as *const () as usize..jungle_guard_gate_end as *const () as usize
}

/// Makes a system call that the guard does not see. An error is a negative `errno`.
///
/// # Safety
///
/// As for that system call.
#[inline]
pub unsafe fn call<const N: usize>(number: libc::c_long, args: [usize; N]) -> isize {
    let mut all = [0; 6];
    all[..N].copy_from_slice(&args);
    // SAFETY: the caller's promise.
    unsafe { jungle_guard_syscall(number, &all) }
}
