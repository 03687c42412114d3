//! Finding the preload library, and asking the loader for it.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::program;
use crate::Failure;

const NAME: &str = "libjungle_preload.so";
const VARIABLE: &str = "JUNGLE_PRELOAD";

/// The absolute path of the library: the one that the user names, else the front end's own, else
/// the one installed with this command.
pub(super) fn find(bundled: Option<&Path>) -> Result<PathBuf, Failure> {
    if let Some(named) = env::var_os(VARIABLE).filter(|path| !path.is_empty()) {
        return usable(Path::new(&named)).ok_or_else(|| {
            Failure(format!(
                "{VARIABLE} names {named:?}, which is not a readable x86-64 shared library\n  \
                 set it to the path of {NAME}, or unset it"
            ))
        });
    }
    let mut places: Vec<PathBuf> = bundled.into_iter().map(Path::to_path_buf).collect();
    if let Some(folder) = env::current_exe().ok().as_deref().and_then(Path::parent) {
        places.extend(folder.parent().map(|prefix| prefix.join("lib").join(NAME)));
        places.push(folder.join(NAME));
    }
    places.iter().find_map(|path| usable(path)).ok_or_else(|| {
        Failure(format!(
            "cannot find {NAME}\n  it is not at any of {places:?}\n  \
             `cargo install` brings no libraries: in a checkout of Jungle, run `make install`,\n  \
             or `make` and set {VARIABLE} to the path of build/lib/{NAME}"
        ))
    })
}

/// The loader only warns about a library that it cannot use, and the program would run on libitm.
fn usable(path: &Path) -> Option<PathBuf> {
    let path = path.canonicalize().ok()?;
    program::is_shared_library(&path).then_some(path)
}

/// Adds the library to the command's `LD_PRELOAD`. It goes last, since some libraries, such as the
/// sanitizers' runtimes, have to be first; but before libitm, if that is preloaded.
pub(super) fn preload(command: &mut Command, library: &Path) -> Result<(), Failure> {
    let library = match library.as_os_str().as_bytes().iter().any(is_separator) {
        true => add_to_search_path(command, library)?,
        false => library,
    };
    let existing = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut list: Vec<&OsStr> = (existing.as_bytes().split(is_separator))
        .map(OsStr::from_bytes)
        .filter(|&entry| !entry.is_empty() && entry != library)
        .collect();
    let is_libitm = |entry: &&OsStr| {
        let name = Path::new(entry).file_name().unwrap_or_default();
        name.as_bytes().starts_with(b"libitm.so")
    };
    let position = list.iter().position(is_libitm).unwrap_or(list.len());
    list.insert(position, library.as_os_str());
    let list: OsString = list.join(OsStr::new(":"));
    command.env("LD_PRELOAD", list);
    Ok(())
}

/// Whether the loader splits `LD_PRELOAD` at this byte.
fn is_separator(byte: &u8) -> bool {
    b" :".contains(byte)
}

/// Makes the library's bare name enough, and returns that. The search path may have spaces.
fn add_to_search_path<'a>(command: &mut Command, library: &'a Path) -> Result<&'a Path, Failure> {
    let (folder, name) = (library.parent().zip(library.file_name()))
        .filter(|(folder, name)| {
            !(folder.as_os_str().as_bytes().iter()).any(|byte| b":;".contains(byte))
                && !name.as_bytes().iter().any(is_separator)
        })
        .ok_or_else(|| {
            Failure(format!(
                "cannot preload {library:?}\n  the loader would split that path in two\n  \
                 copy the library to a path without spaces and colons, and set {VARIABLE} to that"
            ))
        })?;
    let mut folders = folder.as_os_str().to_owned();
    if let Some(existing) = env::var_os("LD_LIBRARY_PATH").filter(|path| !path.is_empty()) {
        folders.push(":");
        folders.push(existing);
    }
    command.env("LD_LIBRARY_PATH", folders);
    Ok(Path::new(name))
}
