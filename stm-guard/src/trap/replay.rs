//! Carries a trapped store out on the alias.
//!
//! Nothing is emulated. The processor runs a copy of the very instruction with the thread's
//! registers, and a `gs` prefix whose base is the distance to the alias. So widths, flags, masks
//! and atomicity are those of the original.

use super::decode::{Kind, LONGEST_INSTRUCTION, Store};
use crate::context::Context;
use crate::locks::{Covered, Machine};
use crate::pages::table::{self, State};
use crate::pages::{self, WRITABLE};
use crate::sys::{self, PAGE, pointer};
use crate::write::Write;
use libc::{REG_EFL, REG_RCX, REG_RDI, REG_RIP, REG_RSI};
use std::arch::asm;
use std::ops::Range;

const GS_PREFIX: u8 = 0x65;
const RETURN: u8 = 0xc3;

/// Carry, parity, adjust, zero, sign and overflow.
const ARITHMETIC_FLAGS: usize = 0x8d5;

/// The flag of a context whose vector state is in the format of `xsave`.
const HAS_XSAVE: usize = 1;

/// Copies are kept in slots chosen by their address, since rewriting code is slow.
const SLOT: usize = 64;

/// A page that is writable and executable, or 0 where the system allows none or has no `wrgsbase`.
static WORKBENCH: Covered<usize> = Covered::new(0);

pub fn prepare(machine: &Machine) {
    const HWCAP2_FSGSBASE: libc::c_ulong = 2;
    let page = pages::map_own(machine, PAGE);
    // SAFETY: the page is new.
    let is_usable = unsafe {
        libc::getauxval(libc::AT_HWCAP2) & HWCAP2_FSGSBASE != 0
            && sys::call(
                libc::SYS_mprotect,
                [page, PAGE, WRITABLE | libc::PROT_EXEC as usize],
            ) == 0
    };
    if is_usable {
        WORKBENCH.with(machine, |workbench| *workbench = page);
    }
}

/// Returns the bytes that it announced and stored, or `None` if it has done nothing.
pub fn run(write: &Write, store: &Store, context: &mut Context) -> Option<Range<usize>> {
    let (first, last) = (store.bytes.start, store.bytes.end - 1);
    let leaf = table::leaf(first).filter(|leaf| leaf.span().contains(&last))?;
    if table::state(first) != State::Guarded || table::state(last) != State::Guarded {
        return None;
    }
    if store.len == LONGEST_INSTRUCTION || context.flags & HAS_XSAVE == 0 {
        return None;
    }
    let distance = leaf.alias_of(first).wrapping_sub(first);
    let code = copy_instruction(&write.machine, context[REG_RIP], store.len)?;
    write.own(store.bytes.clone());
    let mut registers = context.registers;
    registers[REG_EFL as usize] &= ARITHMETIC_FLAGS;
    match store.kind {
        Kind::Operand {
            is_vector,
            is_relative,
        } => {
            // The copy is one byte longer, and elsewhere.
            let moved = if is_relative {
                context[REG_RIP].wrapping_sub(code + 1)
            } else {
                0
            };
            let vectors = if is_vector { context.vector_state } else { 0 };
            // SAFETY: the instruction writes these bytes of the alias, registers and nothing else.
            unsafe { execute(&mut registers, code, vectors, distance.wrapping_add(moved)) };
            let general = ..libc::REG_RSP as usize;
            context.registers[general].copy_from_slice(&registers[general]);
            context[REG_EFL] = context[REG_EFL] & !ARITHMETIC_FLAGS
                | registers[REG_EFL as usize] & ARITHMETIC_FLAGS;
            context[REG_RIP] += store.len;
        }
        Kind::Repeated { is_copy, element } => {
            let rounds = store.bytes.len() / element;
            registers[REG_RDI as usize] = leaf.alias_of(first);
            registers[REG_RCX as usize] = rounds;
            // SAFETY: as above. The prefix applies to the source, which the fault shows readable.
            unsafe { execute(&mut registers, code, 0, 0) };
            context[REG_RDI] += store.bytes.len();
            context[REG_RCX] -= rounds;
            if is_copy {
                context[REG_RSI] += store.bytes.len();
            }
        }
    }
    Some(store.bytes.clone())
}

/// Returns the address of a function that consists of this instruction with the prefix.
fn copy_instruction(machine: &Machine, at: usize, len: usize) -> Option<usize> {
    let workbench = WORKBENCH.with(machine, |workbench| (*workbench != 0).then_some(*workbench))?;
    let slot = workbench + at % (PAGE / SLOT) * SLOT;
    let mut code = [RETURN; LONGEST_INSTRUCTION + 1];
    code[0] = GS_PREFIX;
    // SAFETY: the instruction was just decoded, and the lock covers the slot.
    unsafe {
        code[1..=len].copy_from_slice(std::slice::from_raw_parts(pointer(at), len));
        let place = pointer::<[u8; LONGEST_INSTRUCTION + 1]>(slot);
        if place.read() != code {
            place.write_volatile(code);
        }
    }
    Some(slot)
}

/// Calls `code` with these registers, vector state (unless 0) and base of `gs`.
unsafe fn execute(registers: &mut [usize; 23], code: usize, vectors: usize, base: usize) {
    // SAFETY: the caller's promise for the code. The program gets its own base back.
    unsafe {
        let programs: usize;
        asm!("rdgsbase {}", "wrgsbase {}", out(reg) programs, in(reg) base, options(nostack));
        call_with(registers, code, vectors);
        asm!("wrgsbase {}", in(reg) programs, options(nostack));
    }
}

/// A context has the general registers in the order in which they are listed here, then `rsp`,
/// `rip` and the flags.
#[unsafe(naked)]
unsafe extern "C" fn call_with(registers: &mut [usize; 23], code: usize, vectors: usize) {
    std::arch::naked_asm!(
        ".irp register, rbx, rbp, r12, r13, r14, r15, rdi, rsi",
        "push \\register",
        ".endr",
        "mov rcx, rdx",
        "jrcxz 2f",
        // SSE, AVX and AVX-512.
        "mov eax, 0xe6",
        "xor edx, edx",
        "xrstor64 [rcx]",
        "2:",
        "push qword ptr [rdi + 17 * 8]",
        "popfq",
        ".irp index, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0",
        "push qword ptr [rdi + \\index * 8]",
        ".endr",
        ".irp register, r8, r9, r10, r11, r12, r13, r14, r15, rdi, rsi, rbp, rbx, rdx, rax, rcx",
        "pop \\register",
        ".endr",
        "call [rsp]",
        ".irp register, rcx, rax, rdx, rbx, rbp, rsi, rdi, r15, r14, r13, r12, r11, r10, r9, r8",
        "push \\register",
        ".endr",
        "mov rdi, [rsp + 16 * 8]",
        ".irp index, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14",
        "pop qword ptr [rdi + \\index * 8]",
        ".endr",
        "pushfq",
        "pop qword ptr [rdi + 17 * 8]",
        // A non-temporal store must not be overtaken by the release of its records.
        "sfence",
        ".irp register, rsi, rdi, r15, r14, r13, r12, rbp, rbx",
        "pop \\register",
        ".endr",
        "ret",
    )
}
