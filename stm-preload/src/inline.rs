//! The inline paths of reads and of word-sized writes, in assembly.
//!
//! They are the inline `tm_read` and `tm_write` of the C header, on the same fixed view of the
//! engine's state. Any miss goes to [`access`](crate::access) with nothing changed.

use std::ptr;

/// The instruction that loads the word: `mov rax, [rsi]`, with a prefix that no compiler emits.
const LOAD: [u8; 4] = [0x3e, 0x48, 0x8b, 0x06];

/// Exports an access of `$size` bytes at rdi.
///
/// `$prepare` runs first. `$body` runs if the transaction is on
/// the engine's fast path and the address is aligned and not watched, with the engine's state in
/// rdx, and returns. Both miss by a jump to 9, which passes the `Caller` to `$slow` in the register `$caller`.
macro_rules! export_inline {
    ($name:expr, $size:literal, [$($prepare:expr),*], [$($body:expr),+], $caller:literal, $slow:path) => {
        export_asm!($name, [
            // Each function has a section of its own, so this aligns it and pads nothing.
            ".p2align 6",
            $($prepare,)*
            "mov rdx, qword ptr fs:[{state}]",
            "test rdx, rdx",
            "jz 9f",
            // The state is this thread's own, so any key will do.
            "cmp qword ptr [rdx + {key}], 0",
            "je 9f",
            ".if {size} > 1", "test dil, {size} - 1", "jnz 9f", ".endif",
            "cmp qword ptr [rip + {watched_total}], 0",
            "jne 8f",
            "2:",
            $($body,)+
            // Some page is watched. Is it this one?
            "8: mov eax, edi", "shr eax, {page_bits}", "and eax, {slots} - 1",
            "lea rcx, [rip + {watched_counts}]",
            "cmp byte ptr [rcx + rax], 0",
            "je 2b",
            concat!("9: mov ", $caller, ", rsp"),
            "jmp {slow}",
            "/* Not all use {stack_top} {clock} {expected} {cursor} {limit} {room} {writes} {unwritten}. */",
        ],
            size = const $size,
            state = const crate::thread::STATE_SLOT,
            stack_top = const crate::thread::STACK_TOP_SLOT,
            key = const std::mem::offset_of!(jungle_capi::tm_inline_v1, key),
            clock = const std::mem::offset_of!(jungle_capi::tm_inline_v1, clock),
            expected = const std::mem::offset_of!(jungle_capi::tm_inline_v1, expected),
            cursor = const std::mem::offset_of!(jungle_capi::tm_inline_v1, cursor),
            limit = const std::mem::offset_of!(jungle_capi::tm_inline_v1, limit),
            written = const std::mem::offset_of!(jungle_capi::tm_inline_v1, written),
            room = const std::mem::offset_of!(jungle_capi::tm_inline_v1, room),
            writes = const std::mem::offset_of!(jungle_capi::tm_inline_v1, writes),
            heads = const std::mem::offset_of!(jungle_capi::tm_inline_v1, heads),
            mask = const std::mem::offset_of!(jungle_capi::tm_inline_v1, mask),
            base = const std::mem::offset_of!(jungle_capi::tm_inline_v1, base),
            unwritten = const jungle_stm::engine::Write::UNWRITTEN_OFFSET,
            page_bits = const crate::watched::PAGE.trailing_zeros(),
            slots = const crate::watched::SLOTS,
            watched_total = sym crate::watched::TOTAL,
            watched_counts = sym crate::watched::COUNTS,
            slow = sym $slow,
        );
    };
}

/// Jumps to `$label` if the transaction may have written the word. Leaves the start of its hash
/// chain at `rcx + 4 * rax`, and the base of the links in r9.
macro_rules! if_maybe_written {
    ($label:literal) => {
        concat!(
            "mov rax, rdi; shr rax, 10; xor rax, rdi; shr rax, 3
             and rax, [rdx + {mask}]
             mov rcx, [rdx + {heads}]
             mov r9d, [rdx + {base}]
             cmp [rcx + 4 * rax], r9d
             ja ",
            $label
        )
    };
}

/// Returns the bytes at rdi of the word in rax. `$result` moves them from its low bits to their place.
macro_rules! return_part {
    ($result:literal) => {
        concat!(
            ".if {size} < 8; lea ecx, [8 * rdi]; shr rax, cl; .endif\n",
            $result,
            "\nret"
        )
    };
}

/// Loads the word at rsi and then the clock, logs the address, and returns.
macro_rules! load_and_return {
    ($result:literal) => {
        concat!(
            "mov rcx, [rdx + {clock}]
             .byte 0x3e; mov rax, [rsi]
             mov rcx, [rcx]
             cmp rcx, [rdx + {expected}]
             jne 9f
             mov rcx, [rdx + {cursor}]
             cmp rcx, [rdx + {limit}]
             je 9f
             mov [rcx], rsi
             add rcx, 8
             mov [rdx + {cursor}], rcx\n",
            return_part!($result)
        )
    };
}

/// Exports a read.
///
/// A word that is written in place never changes its version, so this may read those too.
macro_rules! export_read {
    ($name:expr, $size:literal, $result:literal, $slow:path) => {
        export_inline!(
            $name,
            $size,
            [],
            [
                "mov rsi, rdi",
                ".if {size} < 8; and rsi, -8; .endif",
                "cmp qword ptr [rdx + {written}], 0",
                "jne 4f",
                "3:",
                load_and_return!($result),
                "4:",
                if_maybe_written!("5f"),
                load_and_return!($result),
                // The first entry of the chain is usually the word's own. Then r8 points past it.
                "5: mov r8d, [rcx + 4 * rax]",
                "sub r8d, r9d",
                "shl r8, 5",
                "add r8, [rdx + {writes}]",
                "cmp rsi, [r8 - 32]",
                "jne 9f",
                // Which of the bytes has it not written? All, and they come from memory. Some: a miss.
                "mov ecx, edi",
                "and ecx, 7",
                "movzx eax, byte ptr [r8 - 32 + {unwritten}]",
                "shr eax, cl",
                "and eax, (1 << {size}) - 1",
                "cmp eax, (1 << {size}) - 1",
                "je 3b",
                "test eax, eax",
                "jnz 9f",
                "mov rax, [r8 - 24]",
                return_part!($result)
            ],
            "rsi",
            $slow
        );
    };
}

/// Exports a write of a whole word. `$argument` moves the value to rsi.
macro_rules! export_write {
    ($name:expr, $argument:literal, $slow:path) => {
        export_inline!(
            $name,
            8,
            [
                $argument,
                // As `access::may_be_on_stack`.
                "mov rcx, qword ptr fs:[{stack_top}]",
                "sub rcx, rsp",
                "mov rdx, rdi",
                "sub rdx, rsp",
                "cmp rdx, rcx",
                "jb 9f",
                "test rdi, rdi",
                "jz 9f"
            ],
            [
                "mov r8, [rdx + {written}]",
                "cmp r8, [rdx + {room}]",
                "jae 9f",
                if_maybe_written!("9f"),
                // Append a `tm_write_v1`, and make it the whole chain.
                "lea r10, [r8 + 1]",
                "add r9, r10",
                "shl r8, 5",
                "add r8, [rdx + {writes}]",
                "xorps xmm1, xmm1",
                "mov [r8], rdi",
                "mov [r8 + 8], rsi",
                "movups [r8 + 16], xmm1",
                "mov [rcx + 4 * rax], r9d",
                "mov [rdx + {written}], r10",
                "ret"
            ],
            "rdx",
            $slow
        );
    };
}

const _: () = assert!(
    size_of::<jungle_capi::tm_write_v1>() == 1 << 5
        && size_of::<jungle_capi::tm_inline_v1>() == 112,
    "the header's inline paths have changed, and this assembly has to follow them"
);

/// If this instruction of the library's own is the load of a read, steps over it and makes the read miss.
pub unsafe fn miss(instruction: *const u8, registers: &mut [libc::greg_t]) -> bool {
    /// A value that no clock ever holds.
    static NO_TIME: usize = usize::MAX;
    // SAFETY: a byte is only read if those before it are the start of the load.
    let is_load =
        (0..LOAD.len()).all(|index| unsafe { instruction.add(index).read() } == LOAD[index]);
    if is_load {
        registers[libc::REG_RIP as usize] += LOAD.len() as libc::greg_t;
        registers[libc::REG_RCX as usize] =
            ptr::from_ref(&NO_TIME).expose_provenance() as libc::greg_t;
    }
    is_load
}
