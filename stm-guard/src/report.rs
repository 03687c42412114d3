//! Counts trapped stores by instruction, and names the hottest.

use crate::locks::{Covered, Machine};
use elf::ElfBytes;
use elf::endian::NativeEndian;
use std::ffi::{CStr, OsStr};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Stands for the results of all system calls.
pub const KERNEL: usize = 1;

const SITES: usize = 4096;
const PROBES: usize = 16;
const SHOWN: usize = 20;

struct Counts {
    total: u64,
    /// A hash table of instructions and their counts. A site that finds no room is only in the total.
    sites: [(usize, u64); SITES],
}

static COUNTS: Covered<Counts> = Covered::new(Counts {
    total: 0,
    sites: [(0, 0); SITES],
});

pub fn count(machine: &Machine, instruction: usize) {
    let home = instruction.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
    COUNTS.with(machine, |counts| {
        counts.total += 1;
        let mut places = (home..home + PROBES).map(|place| place % SITES);
        if let Some(place) = places.find(|&place| [0, instruction].contains(&counts.sites[place].0))
        {
            counts.sites[place] = (instruction, counts.sites[place].1 + 1);
        }
    });
}

pub fn reset(machine: &Machine) {
    COUNTS.with(machine, |counts| {
        counts.total = 0;
        counts.sites.fill((0, 0));
    });
}

/// Writes a report of the stores that trapped most often, with their symbols and libraries.
///
/// Writes nothing in a process in which the guard has not started.
pub fn write_report(out: &mut dyn Write) -> io::Result<()> {
    if !crate::start::has_started() {
        return Ok(());
    }
    let mut sites = vec![(0, 0); SITES];
    let total = COUNTS.with(&Machine::lock(), |counts| {
        sites.copy_from_slice(&counts.sites);
        counts.total
    });
    sites.retain(|&(_, count)| count != 0);
    sites.sort_by_key(|&(instruction, count)| (std::cmp::Reverse(count), instruction));
    let mut text = format!("jungle: {total} legacy stores trapped\n");
    for &(instruction, count) in sites.iter().take(SHOWN) {
        let share = 100.0 * count as f64 / total as f64;
        text += &format!("{count:>12} {share:>5.1}%  {}\n", describe(instruction));
    }
    out.write_all(text.as_bytes())
}

/// The function, the library, and the address in it that `addr2line` takes.
fn describe(instruction: usize) -> String {
    if instruction == KERNEL {
        return "results of system calls".into();
    }
    let Some((path, offset)) = locate(instruction) else {
        return format!("{instruction:#x}, in no loaded library");
    };
    let function = function_at(&path, offset as u64).unwrap_or_else(|| "?".into());
    let text = format!("{function}  {}+{offset:#x}", path.display());
    text.replace(char::is_control, "?")
}

fn locate(instruction: usize) -> Option<(PathBuf, usize)> {
    const RTLD_DL_LINKMAP: libc::c_int = 2;
    // The start of a `struct link_map`: the object's displacement and its name.
    let mut object: *const [usize; 2] = std::ptr::null();
    // SAFETY: the call fills in both results, and a loaded object has a name.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        libc::dladdr1(
            crate::sys::pointer(instruction),
            &mut info,
            (&raw mut object).cast(),
            RTLD_DL_LINKMAP,
        );
        let &[displacement, name] = object.as_ref()?;
        let path = match CStr::from_ptr(crate::sys::pointer(name)).to_bytes() {
            [] => std::env::current_exe().ok()?,
            name => OsStr::from_bytes(name).into(),
        };
        Some((path, instruction - displacement))
    }
}

/// Reads the file's own tables, since the loader knows only exported functions.
fn function_at(path: &Path, offset: u64) -> Option<String> {
    let bytes = std::fs::read(path).ok()?;
    let file = ElfBytes::<NativeEndian>::minimal_parse(&bytes).ok()?;
    let tables = [file.symbol_table(), file.dynamic_symbol_table()];
    tables
        .into_iter()
        .flatten()
        .flatten()
        .find_map(|(symbols, names)| {
            let symbol = symbols.iter().find(|symbol| {
                symbol.st_symtype() == elf::abi::STT_FUNC
                    && offset.wrapping_sub(symbol.st_value) < symbol.st_size
            })?;
            Some(format!(
                "{}+{:#x}",
                names.get(symbol.st_name as usize).ok()?,
                offset - symbol.st_value
            ))
        })
}
