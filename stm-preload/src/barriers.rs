//! The typed loads and stores, and the calls that save a local variable.
//!
//! The variants for a read after a write and the like are only hints: the compiler may be wrong
//! about them, and a buffered value is not in memory. All variants of a type are the same code.

use crate::access::{self, read, write};
use crate::checkpoint::Caller;
use crate::transaction::attempt;
use std::slice;

/// Exports the four reads, the three writes and the logging call of a type.
macro_rules! barriers {
    ($type:literal, $size:literal, read $read:tt, write $write:tt) => {
        barriers!(@each $type, ["R", "RaR", "RaW", "RfW"], $read);
        barriers!(@each $type, ["W", "WaR", "WaW"], $write);
        export!(concat!("_ITM_L", $type) => log_object::<$size>, caller in "rsi");
    };
    (@each $type:literal, [$($variant:literal),+], $code:tt) => {
        $(barriers!(@one concat!("_ITM_", $variant, $type), $code);)+
    };
    (@one $name:expr, ($export:ident: $($arguments:tt)+)) => {
        $export!($name, $($arguments)+);
    };
}

/// An integer that is smaller than a word.
macro_rules! narrow {
    ($type:literal, $size:literal, $extend:literal) => {
        barriers!($type, $size,
            read (export_read: $size, $extend, read::<$size>),
            write (export_asm: ["mov rdx, rsp", "jmp {}"], sym write::<$size>));
    };
}

/// A word that travels in the low half of xmm0.
macro_rules! floating {
    ($type:literal) => {
        barriers!($type, 8,
            read (export_read: 8, "movq xmm0, rax", read_floating::<8>),
            write (export_write: "movq rsi, xmm0", write::<8>));
    };
}

/// A type that Rust cannot pass as C does. Its value goes through 32 bytes at the stack pointer,
/// which `fetch` moves to the result's registers and `spill` fills from the argument.
macro_rules! wide {
    ($type:literal, $size:literal, fetch [$($fetch:literal),+], spill [$($spill:literal),+]) => {
        barriers!($type, $size,
            read (export_asm: [
                "sub rsp, 40", ".cfi_adjust_cfa_offset 40",
                "mov rsi, rsp", "lea rdx, [rsp - 8]", "call {}", $($fetch,)+
                "add rsp, 40", ".cfi_adjust_cfa_offset -40", "ret",
            ], sym read_wide::<$size>),
            write (export_asm: [
                "sub rsp, 40", ".cfi_adjust_cfa_offset 40",
                $($spill,)+ "mov rsi, rsp", "lea rdx, [rsp - 8]", "call {}",
                "add rsp, 40", ".cfi_adjust_cfa_offset -40", "ret",
            ], sym write_wide::<$size>));
    };
}

narrow!("U1", 1, "movzx eax, al");
narrow!("U2", 2, "movzx eax, ax");
narrow!("U4", 4, "");
barriers!("U8", 8,
    read (export_read: 8, "", read::<8>),
    write (export_write: "", write::<8>));
barriers!("F", 4,
    read (export_read: 4, "movd xmm0, eax", read_floating::<4>),
    write (export_asm: ["movd esi, xmm0", "mov rdx, rsp", "jmp {}"], sym write::<4>));
floating!("D");
floating!("CF");
floating!("M64");
wide!("CD", 16,
    fetch ["movsd xmm0, [rsp]", "movsd xmm1, [rsp + 8]"],
    spill ["movsd [rsp], xmm0", "movsd [rsp + 8], xmm1"]);
wide!("M128", 16,
    fetch ["movq xmm0, [rsp]", "movhps xmm0, [rsp + 8]"],
    spill ["movups [rsp], xmm0"]);
wide!("M256", 32,
    fetch ["vmovups ymm0, [rsp]"],
    spill ["vmovups [rsp], ymm0", "vzeroupper"]);
// A long double is passed on the stack and returned on the x87 stack.
wide!("E", 16,
    fetch ["fld tbyte ptr [rsp]"],
    spill ["movups xmm0, [rsp + 48]", "movups [rsp], xmm0"]);
wide!("CE", 32,
fetch ["fld tbyte ptr [rsp + 16]", "fld tbyte ptr [rsp]"],
spill [
    "movups xmm0, [rsp + 48]", "movups [rsp], xmm0",
    "movups xmm0, [rsp + 64]", "movups [rsp + 16], xmm0"
]);

unsafe extern "C" fn read_floating<const SIZE: usize>(address: *const u8, caller: Caller) -> f64 {
    // SAFETY: the ABI's promise.
    f64::from_bits(unsafe { read::<SIZE>(address, caller) } as u64)
}

unsafe extern "C" fn read_wide<const SIZE: usize>(
    address: *const u8,
    value: *mut u8,
    caller: Caller,
) {
    // SAFETY: the ABI's promise, and the assembly has made room for the value.
    attempt(caller, |thread| unsafe {
        let value = slice::from_raw_parts_mut(value, SIZE);
        access::load(thread, address, value, caller)
    });
}

unsafe extern "C" fn write_wide<const SIZE: usize>(
    address: *mut u8,
    value: &[u8; SIZE],
    caller: Caller,
) {
    // SAFETY: the ABI's promise.
    attempt(caller, |thread| unsafe {
        access::store(thread, address, value, caller)
    });
}

unsafe extern "C" fn log_object<const SIZE: usize>(address: *mut u8, caller: Caller) {
    // SAFETY: the ABI's promise.
    unsafe { log(address, SIZE, caller) };
}

export!("_ITM_LB" => log, caller in "rdx");
/// Saves an object that the program is about to change with plain stores.
#[inline(always)]
unsafe extern "C" fn log(address: *mut u8, len: usize, caller: Caller) {
    // SAFETY: the ABI's promise.
    attempt(caller, |thread| unsafe {
        access::save(thread, address, len, caller)
    });
}
