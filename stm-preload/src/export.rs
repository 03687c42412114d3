//! Macros that export the ABI's functions under libitm's symbol versions.

/// Gives an export of the same module its version.
macro_rules! versioned {
    ($name:expr, $version:literal) => {
        #[cfg(symbol_versions)]
        std::arch::global_asm!(concat!(".symver ", $name, ", ", $name, "@@@", $version));
    };
}

/// Exports a function that is written in assembly.
macro_rules! export_asm {
    ($name:expr, [$($line:expr),+ $(,)?] $(, $($operands:tt)*)?) => {
        export_asm!($name, "LIBITM_1.0", [$($line),+] $(, $($operands)*)?);
    };
    ($name:expr, $version:literal, [$($line:expr),+ $(,)?] $(, $($operands:tt)*)?) => {
        const _: () = {
            #[unsafe(naked)]
            #[unsafe(export_name = $name)]
            unsafe extern "C" fn export() {
                std::arch::naked_asm!(
                    ".cfi_startproc",
                    $($line,)+
                    ".cfi_endproc",
                    $($($operands)*)?
                )
            }
        };
        versioned!($name, $version);
    };
}

/// Exports an `extern "C"` function.
///
/// `caller in "rsi"` passes it a [`Caller`](crate::checkpoint::Caller) as a further argument, in
/// the register that follows those of the ABI's own integer arguments.
macro_rules! export {
    ($name:expr => $function:path) => {
        export_asm!($name, ["jmp {}"], sym $function);
    };
    ($name:expr, $version:literal => $function:path) => {
        export_asm!($name, $version, ["jmp {}"], sym $function);
    };
    ($name:expr => $function:path, caller in $register:literal) => {
        export_asm!($name, [concat!("mov ", $register, ", rsp"), "jmp {}"], sym $function);
    };
}
