//! The inline paths of reads and of word-sized writes, in assembly.
//!
//! They are the inline `tm_read` and `tm_write` of the C header, on the same fixed view of the
//! engine's state. Any miss goes to [`access`](crate::access) with nothing changed.

use std::ptr;

/// The instruction that loads the word: `mov rax, [rsi]`, with a prefix that no compiler emits.
const LOAD: [u8; 4] = [0x3e, 0x48, 0x8b, 0x06];

/// Exports an access of `$size` bytes at rdi.
///
/// `$prepare` has the offset of the thread's state in rax. `$body` runs if the transaction is on
/// the engine's fast path and the address is aligned and not watched, with the engine's state in
/// rdx. Both miss by a jump to 9, which passes the `Caller` to `$slow` in the register `$caller`.
macro_rules! export_inline {
    ($name:expr, $size:literal, [$($prepare:expr),*], [$($body:expr),+], $caller:literal, $slow:path) => {
        export_asm!($name, [
            "mov rax, qword ptr [rip + jungle_preload_thread@GOTTPOFF]",
            $($prepare,)*
            "mov rdx, qword ptr fs:[rax + {handle}]",
            "mov rax, qword ptr fs:[0]",
            "xor rax, rdx",
            "shr rdx, 16",
            "jz 9f",
            "cmp rax, [rdx + {key}]",
            "jne 9f",
            ".if {size} > 1", "test dil, {size} - 1", "jnz 9f", ".endif",
            "cmp qword ptr [rip + {watched_total}], 0",
            "jne 8f",
            "2:",
            $($body,)+
            "ret",
            // Some page is watched. Is it this one?
            "8: mov eax, edi", "shr eax, {page_bits}", "and eax, {slots} - 1",
            "lea rcx, [rip + {watched_counts}]",
            "cmp byte ptr [rcx + rax], 0",
            "je 2b",
            concat!("9: mov ", $caller, ", rsp"),
            "jmp {slow}",
            "/* Not all use {stack_top} {clock} {expected} {cursor} {limit} {room} {writes}. */",
        ],
            size = const $size,
            handle = const std::mem::offset_of!(crate::thread::Thread, handle),
            stack_top = const std::mem::offset_of!(crate::thread::Thread, stack_top),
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
            page_bits = const crate::watched::PAGE.trailing_zeros(),
            slots = const crate::watched::SLOTS,
            watched_total = sym crate::watched::TOTAL,
            watched_counts = sym crate::watched::COUNTS,
            slow = sym $slow,
        );
    };
}

/// Misses if the transaction may have written the word. Leaves the start of its hash chain at
/// `rcx + 4 * rax`, and the base of the links in r9.
macro_rules! miss_if_written {
    () => {
        "mov rax, rdi; shr rax, 10; xor rax, rdi; shr rax, 3
         and rax, [rdx + {mask}]
         mov rcx, [rdx + {heads}]
         mov r9d, [rdx + {base}]
         cmp [rcx + 4 * rax], r9d
         ja 9f"
    };
}

/// Exports a read. `$result` moves the value from the low bits of rax to its place.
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
                ".if {size} < 8",
                "and rsi, -8",
                ".endif",
                "cmp qword ptr [rdx + {written}], 0",
                "je 3f",
                miss_if_written!(),
                // Load the word, and then the clock.
                "3: mov rcx, [rdx + {clock}]",
                ".byte 0x3e",
                "mov rax, [rsi]",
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
                ".if {size} < 8",
                "lea ecx, [8 * rdi]",
                "shr rax, cl",
                ".endif",
                $result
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
                "mov rcx, qword ptr fs:[rax + {stack_top}]",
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
                miss_if_written!(),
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
                "mov [rdx + {written}], r10"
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
