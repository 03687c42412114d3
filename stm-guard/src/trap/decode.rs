//! Finds out which bytes a trapped instruction writes, if it is of a kind that can be replayed.

use crate::context::Context;
use crate::sys::{PAGE, pointer};
use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind, Register};
use libc::{REG_EFL, REG_RCX, REG_RDI, REG_RIP, REG_RSI, c_int};
use std::ops::Range;

pub const LONGEST_INSTRUCTION: usize = 15;

const DIRECTION_FLAG: usize = 1 << 10;

pub struct Store {
    pub bytes: Range<usize>,
    /// The length of the instruction.
    pub len: usize,
    pub kind: Kind,
}

pub enum Kind {
    /// An instruction with one operand in memory.
    Operand { is_vector: bool, is_relative: bool },
    /// Some rounds of `rep movs`, or of `rep stos`, with elements of this size.
    Repeated { is_copy: bool, element: usize },
}

/// Has the decoder build its tables, which it allocates on first use.
pub fn prepare() {
    _ = Decoder::new(64, &[0x90], DecoderOptions::NONE).decode();
}

/// The store that faulted on `address`.
pub fn store_at(context: &Context, address: usize) -> Option<Store> {
    let instruction = instruction_at(context[REG_RIP])?;
    if instruction.has_segment_prefix() {
        return None;
    }
    let store = match instruction.op0_kind() {
        OpKind::Memory => with_operand(&instruction, context),
        OpKind::MemoryESRDI => repeated(&instruction, context),
        _ => None,
    };
    // A bit test can reach beyond its operand.
    store.filter(|store| store.bytes.contains(&address))
}

/// Looks at the next page only if the instruction goes on there, since it may not be mapped.
fn instruction_at(at: usize) -> Option<Instruction> {
    let on_this_page = LONGEST_INSTRUCTION.min(PAGE - at % PAGE);
    [on_this_page, LONGEST_INSTRUCTION]
        .into_iter()
        .find_map(|len| {
            // SAFETY: the processor has just fetched an instruction from these pages.
            let code = unsafe { std::slice::from_raw_parts(pointer::<u8>(at), len) };
            let instruction = Decoder::try_with_ip(64, code, at as u64, DecoderOptions::NONE)
                .ok()?
                .decode();
            (!instruction.is_invalid()).then_some(instruction)
        })
}

fn with_operand(instruction: &Instruction, context: &Context) -> Option<Store> {
    let mut is_vector = false;
    for operand in 1..instruction.op_count() {
        if instruction.op_kind(operand) == OpKind::Register {
            match instruction.op_register(operand) {
                register if register.is_vector_register() || register.is_k() => is_vector = true,
                register => _ = saved_place(register)?,
            }
        }
    }
    // That conversion is the one vector store that also changes a register.
    let is_known = match is_vector {
        true => instruction.mnemonic() != Mnemonic::Vcvtps2ph,
        false => is_integer_store(instruction.mnemonic()),
    };
    let start = instruction.virtual_address(0, 0, |register, _, _| match register {
        Register::DS | Register::SS => Some(0),
        _ => saved_place(register).map(|place| context[place] as u64),
    })? as usize;
    is_known.then_some(Store {
        bytes: start..start.checked_add(instruction.memory_size().size())?,
        len: instruction.len(),
        kind: Kind::Operand {
            is_vector,
            is_relative: instruction.is_ip_rel_memory_operand(),
        },
    })
}

/// Whether the instruction changes nothing but its operands, general registers and the flags.
#[rustfmt::skip]
fn is_integer_store(mnemonic: Mnemonic) -> bool {
    use Mnemonic::*;
    matches!(
        mnemonic,
        Mov | Movbe | Movnti | Xchg | Xadd | Cmpxchg | Cmpxchg8b | Cmpxchg16b
            | Add | Adc | Sub | Sbb | Inc | Dec | Neg | And | Or | Xor | Not
            | Bts | Btr | Btc | Shl | Shr | Sar | Rol | Ror
            | Sete | Setne | Seta | Setae | Setb | Setbe | Setg | Setge | Setl | Setle | Sets | Setns
    )
}

/// The rounds that stay within the current page of the target and of the source.
fn repeated(instruction: &Instruction, context: &Context) -> Option<Store> {
    let is_copy = instruction.op1_kind() == OpKind::MemorySegRSI;
    let is_fill =
        instruction.op1_kind() == OpKind::Register && instruction.op1_register() != Register::DX;
    if !(is_copy || is_fill)
        || !instruction.has_rep_prefix()
        || context[REG_EFL] & DIRECTION_FLAG != 0
    {
        return None;
    }
    let (start, element) = (context[REG_RDI], instruction.memory_size().size());
    let mut room = PAGE - start % PAGE;
    if is_copy {
        let source = context[REG_RSI];
        room = room.min(PAGE - source % PAGE);
        // The processor cannot see through the alias that the two overlap.
        if source < start {
            room = room.min(start - source);
        }
    }
    let len = context[REG_RCX].min(room / element) * element;
    Some(Store {
        bytes: start..start + len,
        len: instruction.len(),
        kind: Kind::Repeated { is_copy, element },
    })
}

/// Where a context has a general register. The replay runs on another stack, so not `rsp`.
fn saved_place(register: Register) -> Option<c_int> {
    Some(match register.full_register() {
        Register::RAX => libc::REG_RAX,
        Register::RBX => libc::REG_RBX,
        Register::RCX => libc::REG_RCX,
        Register::RDX => libc::REG_RDX,
        Register::RSI => libc::REG_RSI,
        Register::RDI => libc::REG_RDI,
        Register::RBP => libc::REG_RBP,
        numbered if (Register::R8..=Register::R15).contains(&numbered) => {
            libc::REG_R8 + (numbered as c_int - Register::R8 as c_int)
        }
        _ => return None,
    })
}
