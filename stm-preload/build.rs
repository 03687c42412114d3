//! Gives the library its soname and, where the linker can, libitm's symbol versions.
//!
//! rustc passes a version script of its own. LLD, its default linker since Rust 1.90, takes a
//! second one; GNU ld does not. The exports then have no version, which the loader accepts for any.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const VERSIONS: &str = "LIBITM_1.0 {};\nLIBITM_1.1 {} LIBITM_1.0;\n";

const PROBE: &str = r#"
#[unsafe(no_mangle)]
pub extern "C" fn probe() {}
std::arch::global_asm!(".symver probe, probe@@@LIBITM_1.0");
"#;

/// Whether a library with a versioned export links, with this build's compiler and linker.
fn links_with(argument: &str, folder: &Path) -> io::Result<bool> {
    fs::write(folder.join("probe.rs"), PROBE)?;
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
    rustc
        .current_dir(folder)
        .args(["--crate-type=cdylib", "--edition=2024", "probe.rs"])
        .args(env::var("TARGET").map(|target| format!("--target={target}")))
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .arg(format!("-Clink-arg={argument}"));
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    rustc.args(flags.split('\x1f').filter(|flag| !flag.is_empty()));
    Ok(rustc.output()?.status.success())
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(symbol_versions)");
    // Signal handlers and thread destructors point into the library, so it is never unloaded.
    println!("cargo::rustc-link-arg=-Wl,-soname,libjungle_preload.so,-z,nodelete");

    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    let script = folder.join("versions.map");
    fs::write(&script, VERSIONS)?;
    let argument = format!("-Wl,--version-script={}", script.display());
    if links_with(&argument, &folder)? {
        println!("cargo::rustc-link-arg={argument}");
        println!("cargo::rustc-cfg=symbol_versions");
    }
    Ok(())
}
