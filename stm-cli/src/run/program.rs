//! Telling, before a program starts, that preloading would have no effect on it.

use std::env;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use object::elf::{EM_X86_64, ET_DYN, FileHeader64, PT_INTERP, SHT_DYNSYM, SHT_SYMTAB};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{LittleEndian as LE, ReadCache};

use crate::Failure;

type Data<'a> = &'a ReadCache<File>;

/// Linux follows this many `#!` lines, and reads this much of each.
const MOST_INTERPRETERS: usize = 5;
const FIRST_LINE: u64 = 256;

/// Refuses a program that the library cannot reach. Whatever cannot be read is left to `exec`.
pub(super) fn check(name: &OsStr) -> Result<(), Failure> {
    let Some(mut path) = locate(name) else {
        return Ok(());
    };
    for _ in 0..MOST_INTERPRETERS {
        match interpreter(&path) {
            Some(interpreter) => path = interpreter,
            None => break,
        }
    }
    match obstacle(&path) {
        Some(obstacle) => Err(Failure(format!(
            "cannot preload Jungle into {path:?}\n  {obstacle}"
        ))),
        None => Ok(()),
    }
}

pub(super) fn is_shared_library(path: &Path) -> bool {
    open(path)
        .map(ReadCache::new)
        .is_some_and(|data| native_header(&data).is_some_and(|header| header.e_type(LE) == ET_DYN))
}

/// The file that `execvp` would run.
fn locate(name: &OsStr) -> Option<PathBuf> {
    let is_executable = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0)
    };
    if name.as_bytes().contains(&b'/') {
        return Some(name.into()).filter(is_executable);
    }
    let folders = env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    env::split_paths(&folders)
        .map(|folder| folder.join(name))
        .find(is_executable)
}

/// Opens a regular file. Opening a pipe could wait for ever.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

fn start_of(path: &Path) -> Option<Vec<u8>> {
    let mut start = Vec::new();
    open(path)?.take(FIRST_LINE).read_to_end(&mut start).ok()?;
    Some(start)
}

fn interpreter(script: &Path) -> Option<PathBuf> {
    let start = start_of(script)?;
    let line = start.strip_prefix(b"#!")?.split(|&b| b == b'\n').next()?;
    let name = line
        .split(u8::is_ascii_whitespace)
        .find(|word| !word.is_empty())?;
    Some(OsStr::from_bytes(name).into())
}

fn native_header(data: Data<'_>) -> Option<&FileHeader64<LE>> {
    let header = FileHeader64::<LE>::parse(data).ok()?;
    (header.e_machine(LE) == EM_X86_64).then_some(header)
}

/// Why preloading cannot work, and the way out.
fn obstacle(path: &Path) -> Option<&'static str> {
    if changes_identity(path) {
        return Some(
            "it is set-user-ID or set-group-ID, so the loader ignores LD_PRELOAD\n  \
             link it with -ljungle_preload instead",
        );
    }
    if !start_of(path)?.starts_with(b"\x7fELF") {
        return None;
    }
    let data = &ReadCache::new(open(path)?);
    let Some(header) = native_header(data) else {
        return Some("it is not an x86-64 program, and the library is\n  build it for x86-64");
    };
    let segments = header.program_headers(LE, data).ok()?;
    if !segments.iter().any(|part| part.p_type(LE) == PT_INTERP) && !is_loader(path) {
        return Some(
            "it is statically linked, so nothing can be loaded into it\n  link it without -static",
        );
    }
    has_own_libitm(header, data)?.then_some(
        "it has libitm statically linked into it, so its transactions would stay on libitm\n  \
         link it with the shared libitm, or with -ljungle_preload",
    )
}

/// The loader needs no interpreter, and preloads for the program that it is given.
fn is_loader(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.as_bytes().starts_with(b"ld-linux"))
}

fn changes_identity(path: &Path) -> bool {
    let (Ok(file), Ok(own)) = (path.metadata(), Path::new("/proc/self").metadata()) else {
        return false;
    };
    (file.mode() & 0o4000 != 0 && file.uid() != own.uid())
        || (file.mode() & 0o2010 == 0o2010 && file.gid() != own.gid())
}

/// Whether the program defines the ABI itself. A stripped one is told by libitm's own messages.
fn has_own_libitm(header: &FileHeader64<LE>, data: Data<'_>) -> Option<bool> {
    const SIGNS: [&[u8]; 2] = [b"ITM_DEFAULT_METHOD\0", b"libitm: \0"];
    let sections = header.sections(LE, data).ok()?;
    for kind in [SHT_DYNSYM, SHT_SYMTAB] {
        let symbols = sections.symbols(LE, data, kind).ok()?;
        let begin = symbols.iter().find(|symbol| {
            (symbols.symbol_name(LE, symbol)).is_ok_and(|name| name == b"_ITM_beginTransaction")
        });
        if let Some(symbol) = begin {
            return Some(!symbol.is_undefined(LE));
        }
        if kind == SHT_SYMTAB && !symbols.is_empty() {
            return Some(false);
        }
    }
    let (_, constants) = sections.section_by_name(LE, b".rodata")?;
    let constants = constants.data(LE, data).ok()?;
    let holds = |sign: &&[u8]| constants.windows(sign.len()).any(|bytes| bytes == *sign);
    Some(SIGNS.iter().all(holds))
}
