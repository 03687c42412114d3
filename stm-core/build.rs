//! Fingerprints this build. Copies of the crate in one process share their runtime only if the
//! same compiler built them from the same source, since that fixes the layout of its state.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if path.is_file() {
        fs::read(path)?.hash(hasher);
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?
        .map(|entry| Ok(entry?.path()))
        .collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    entries
        .iter()
        .try_for_each(|entry| hash_tree(entry, hasher))
}

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    for path in [
        "src/config.rs",
        "src/error.rs",
        "src/engine",
        "src/hardware",
        "src/process",
    ] {
        println!("cargo::rerun-if-changed={path}");
        hash_tree(Path::new(path), &mut hasher)?;
    }
    let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    Command::new(rustc)
        .arg("--version")
        .output()?
        .stdout
        .hash(&mut hasher);
    println!("cargo::rustc-env=JUNGLE_BUILD={:016x}", hasher.finish());
    Ok(())
}
