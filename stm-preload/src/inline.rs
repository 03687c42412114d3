//! The inline path of a read, in assembly. Reads are most of what a transaction does.
//!
//! It is the inline `tm_read` of the C header, on the same fixed view of the engine's state. Any
//! miss goes to [`access::read`](crate::access::read) with nothing changed. A word that is written
//! in place never changes its version, so this path may read those too.

use std::ptr;

/// The instruction that loads the word: `mov rax, [rsi]`, with a prefix that no compiler emits.
const LOAD: [u8; 4] = [0x3e, 0x48, 0x8b, 0x06];

/// Exports a read of `$size` bytes. `$result` moves the value from the low bits of rax to its place.
macro_rules! export_read {
    ($name:expr, $size:literal, $result:literal, $slow:path) => {
        export_asm!($name, [
            "mov rax, qword ptr [rip + jungle_preload_thread@GOTTPOFF]",
            "mov rdx, qword ptr fs:[rax + {handle}]",
            "mov rax, qword ptr fs:[0]",
            "xor rax, rdx",
            "shr rdx, 16",
            "jz 9f",
            "cmp rax, [rdx + {key}]",
            "jne 9f",
            ".if {size} > 1", "test dil, {size} - 1", "jnz 9f", ".endif",
            "mov rsi, rdi",
            ".if {size} < 8", "and rsi, -8", ".endif",
            "cmp qword ptr [rip + {watched_total}], 0",
            "jne 8f",
            // Has the transaction perhaps written the word?
            "2: cmp qword ptr [rdx + {written}], 0",
            "je 3f",
            "mov rax, rsi", "shr rax, 10", "xor rax, rsi", "shr rax, 3",
            "and rax, [rdx + {mask}]",
            "mov rcx, [rdx + {heads}]",
            "cmp dword ptr [rcx + 4 * rax], 0",
            "jne 9f",
            // Load the word, and then the clock.
            "3: mov rcx, [rdx + {clock}]",
            ".byte 0x3e", "mov rax, [rsi]",
            "mov rcx, [rcx]",
            "cmp rcx, [rdx + {expected}]",
            "jne 9f",
            // Log the address.
            "mov rcx, [rdx + {cursor}]",
            "cmp rcx, [rdx + {limit}]",
            "je 9f",
            "mov [rcx], rsi",
            "add rcx, 8",
            "mov [rdx + {cursor}], rcx",
            ".if {size} < 8", "lea ecx, [8 * rdi]", "shr rax, cl", ".endif",
            $result,
            "ret",
            // Some page is watched. Is it this one?
            "8: mov eax, edi", "shr eax, {page_bits}", "and eax, {slots} - 1",
            "lea rcx, [rip + {watched_counts}]",
            "cmp byte ptr [rcx + rax], 0",
            "je 2b",
            "9: mov rsi, rsp",
            "jmp {slow}",
        ],
            size = const $size,
            handle = const std::mem::offset_of!(crate::thread::Thread, handle),
            key = const std::mem::offset_of!(jungle_capi::tm_inline_v1, key),
            written = const std::mem::offset_of!(jungle_capi::tm_inline_v1, written),
            mask = const std::mem::offset_of!(jungle_capi::tm_inline_v1, mask),
            heads = const std::mem::offset_of!(jungle_capi::tm_inline_v1, heads),
            clock = const std::mem::offset_of!(jungle_capi::tm_inline_v1, clock),
            expected = const std::mem::offset_of!(jungle_capi::tm_inline_v1, expected),
            cursor = const std::mem::offset_of!(jungle_capi::tm_inline_v1, cursor),
            limit = const std::mem::offset_of!(jungle_capi::tm_inline_v1, limit),
            page_bits = const crate::watched::PAGE.trailing_zeros(),
            slots = const crate::watched::SLOTS,
            watched_total = sym crate::watched::TOTAL,
            watched_counts = sym crate::watched::COUNTS,
            slow = sym $slow,
        );
    };
}

/// If this instruction of the library's own is the load above, steps over it and makes the read miss.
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
