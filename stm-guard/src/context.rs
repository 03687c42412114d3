//! The registers of an interrupted thread, and copies from and to the program's memory.

use crate::sys::{self, Args};
use libc::{REG_R8, REG_R9, REG_R10, REG_RDI, REG_RDX, REG_RIP, REG_RSI, c_int};
use std::mem::MaybeUninit;
use std::ops::{Index, IndexMut};

/// The kernel's `ucontext`, which is shorter than libc's. A handler's changes take effect when it
/// returns.
#[derive(Clone)]
#[repr(C)]
pub struct Context {
    pub flags: usize,
    link: usize,
    pub signal_stack: libc::stack_t,
    pub registers: [usize; 23],
    pub vector_state: usize,
    reserved: [usize; 8],
    pub mask: u64,
}

impl Context {
    pub fn system_call_args(&self) -> Args {
        [REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9].map(|register| self[register])
    }

    /// Goes back to the `syscall` instruction that the thread has just passed.
    pub fn repeat_system_call(&mut self) {
        self[REG_RIP] -= 2;
    }

    /// Makes a fault in [`copy`] end that with a failure, and returns whether this is one.
    pub fn fail_copy(&mut self) -> bool {
        let is_copy = self.is_in_copy();
        if is_copy {
            self[REG_RIP] = jungle_guard_copy_end as *const () as usize;
        }
        is_copy
    }

    pub fn is_in_copy(&self) -> bool {
        self[REG_RIP] == jungle_guard_copy as *const () as usize
    }
}

impl Index<c_int> for Context {
    type Output = usize;

    fn index(&self, register: c_int) -> &usize {
        &self.registers[register as usize]
    }
}

impl IndexMut<c_int> for Context {
    fn index_mut(&mut self, register: c_int) -> &mut usize {
        &mut self.registers[register as usize]
    }
}

std::arch::global_asm!(
    ".pushsection .text.jungle_guard_copy, \"ax\", \"progbits\"",
    ".globl jungle_guard_copy, jungle_guard_copy_end",
    ".hidden jungle_guard_copy, jungle_guard_copy_end",
    "jungle_guard_copy:",
    ".cfi_startproc",
    "rep movsb",
    "jungle_guard_copy_end:",
    "mov rax, rcx",
    "ret",
    ".cfi_endproc",
    ".popsection",
);

unsafe extern "C-unwind" {
    /// Returns how many bytes are left. The arguments are in the registers that `rep movsb` uses.
    fn jungle_guard_copy(to: usize, from: usize, unused: usize, len: usize) -> usize;
    fn jungle_guard_copy_end();
}

/// A pointer that the program passed to the kernel is bad.
pub struct Fault;

/// Copies as the kernel would: a bad address is an error. Stores to guarded pages trap as usual.
///
/// # Safety
///
/// The target is the caller's, or the program has asked for it to be written.
pub unsafe fn copy(to: usize, from: usize, len: usize) -> Result<(), Fault> {
    // SAFETY: the caller's promise.
    match unsafe { jungle_guard_copy(to, from, 0, len) } {
        0 => Ok(()),
        _ => Err(Fault),
    }
}

/// Reads a value of the program's.
///
/// # Safety
///
/// Any bytes are a valid `T`.
pub unsafe fn fetch<T>(from: usize) -> Result<T, Fault> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: the copy fills the value, and the caller's promise.
    unsafe {
        copy(sys::address(value.as_mut_ptr()), from, size_of::<T>())?;
        Ok(value.assume_init())
    }
}

/// Writes a result for the program, unless the pointer is null.
///
/// # Safety
///
/// As for [`copy`].
pub unsafe fn deliver<T>(to: usize, value: &T) -> Result<(), Fault> {
    match to {
        0 => Ok(()),
        // SAFETY: the caller's promise.
        _ => unsafe { copy(to, sys::address(value), size_of::<T>()) },
    }
}
