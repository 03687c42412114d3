//! Cancelling a thread while the guard makes a system call for it.
//!
//! Since 2.41, glibc's handler cancels a thread only if it finds it at glibc's own `syscall`
//! instruction, and a blocked call is otherwise restarted. So that is where the handler is told the
//! thread is, for as long as the guard has the call. As with earlier versions, a thread can then be
//! cancelled just after its call has had an effect.

use crate::context::Context;
use crate::sys::{self, Local, local};
use libc::{REG_RDX, REG_RIP, c_int, siginfo_t};
use std::mem::offset_of;

pub const SIGCANCEL: c_int = 32;

// The handler of `SIGSYS`. It notes the caller in assembly, so that no instruction is left at which
// the caller is unknown.
std::arch::global_asm!(
    ".pushsection .text.jungle_guard_enter, \"ax\", \"progbits\"",
    ".globl jungle_guard_enter, jungle_guard_entered",
    ".hidden jungle_guard_enter, jungle_guard_entered",
    "jungle_guard_enter:",
    ".cfi_startproc",
    "mov rax, qword ptr [rip + jungle_guard_local@GOTTPOFF]",
    "mov rcx, [rdx + {rip}]",
    "mov qword ptr fs:[rax + {caller}], rcx",
    "jungle_guard_entered:",
    "jmp {handler}",
    ".cfi_endproc",
    ".popsection",
    rip = const offset_of!(Context, registers) + REG_RIP as usize * size_of::<usize>(),
    caller = const offset_of!(Local, caller),
    handler = sym super::on_system_call,
);

unsafe extern "C-unwind" {
    pub fn jungle_guard_enter(signal: c_int, info: &mut siginfo_t, context: &mut Context);
    fn jungle_guard_entered();
}

/// The context at the program's own `syscall` instruction, if this one is in the guard's call.
pub fn at_programs_call(context: &Context) -> Option<Context> {
    let entry =
        jungle_guard_enter as *const () as usize..jungle_guard_entered as *const () as usize;
    let caller = match entry.contains(&context[REG_RIP]) {
        // SAFETY: the handler that was interrupted still has its context in this register.
        true => unsafe { (&*sys::pointer::<Context>(context[REG_RDX]))[REG_RIP] },
        false => local().caller.get(),
    };
    (caller != 0).then(|| {
        let mut shown = context.clone();
        shown[REG_RIP] = caller;
        shown.repeat_system_call();
        shown
    })
}
