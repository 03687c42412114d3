//! Asks the kernel what is mapped at an address.

use crate::sys::{self, File, address};
use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub range: Range<usize>,
    pub is_writable: bool,
    pub is_executable: bool,
    pub is_shared: bool,
}

impl Mapping {
    /// `mlock` or `mprotect` can cut the first thread's stack into several mappings.
    pub fn is_main_stack(&self) -> bool {
        let stack = main_stack();
        self.range.start < stack.end && stack.start < self.range.end
    }
}

/// The upper part of the first thread's stack. Linux keeps its other mappings 128 MB from the top,
/// of which the arguments and the environment take a few.
pub fn main_stack() -> Range<usize> {
    const DEPTH: usize = 64 << 20;
    // SAFETY: the call only reads what the kernel passed to the program.
    let above_all_frames = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
    above_all_frames - DEPTH..above_all_frames
}

/// The start of Linux's `struct procmap_query`, which may be cut short after any field from here.
#[derive(Default)]
#[repr(C)]
struct Query {
    size: usize,
    flags: usize,
    address: usize,
    start: usize,
    end: usize,
    permissions: usize,
}

const PROCMAP_QUERY: usize = 0xc068_6611;

#[inline(never)]
pub fn find(at: usize) -> Option<Mapping> {
    let file = open();
    let mut query = Query {
        size: size_of::<Query>(),
        address: at,
        ..Query::default()
    };
    // SAFETY: the call writes no more of the query than its size says.
    match unsafe {
        sys::call(
            libc::SYS_ioctl,
            [file.0, PROCMAP_QUERY, address(&raw mut query)],
        )
    } {
        0 => Some(Mapping {
            range: query.start..query.end,
            is_writable: query.permissions & 2 != 0,
            is_executable: query.permissions & 4 != 0,
            is_shared: query.permissions & 8 != 0,
        }),
        error if error == sys::failure(libc::ENOENT) => None,
        _ => search(&file, at),
    }
}

fn open() -> File {
    File::open(format_args!("/proc/thread-self/maps")).unwrap_or_else(|| {
        sys::stop(format_args!(
            "the store guard cannot open /proc/thread-self/maps\n  it needs /proc and one free file descriptor"
        ))
    })
}

/// Reads the list as text, since Linux before 6.11 has no query.
#[inline(never)]
fn search(file: &File, at: usize) -> Option<Mapping> {
    let (mut buffer, mut line, mut len) = ([0; 2048], [0; 40], 0);
    while let bytes @ [_, ..] = file.fill(libc::SYS_read, &mut buffer) {
        for &byte in bytes {
            if byte == b'\n' {
                let mapping = parse(&line[..std::mem::take(&mut len)])?;
                if at < mapping.range.end {
                    return mapping.range.contains(&at).then_some(mapping);
                }
            } else if len < line.len() {
                line[len] = byte;
                len += 1;
            }
        }
    }
    None
}

fn parse(line: &[u8]) -> Option<Mapping> {
    let mut fields = line.utf8_chunks().next()?.valid().split([' ', '-']);
    let mut number = || usize::from_str_radix(fields.next()?, 16).ok();
    let range = number()?..number()?;
    let permissions = line.split(|&byte| byte == b' ').nth(1)?;
    Some(Mapping {
        range,
        is_writable: permissions.contains(&b'w'),
        is_executable: permissions.contains(&b'x'),
        is_shared: permissions.contains(&b's'),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pages::table;

    #[test]
    fn the_text_and_the_query_agree() {
        let shared = table::map(sys::PAGE, libc::MAP_SHARED);
        let code = find as *const () as usize;
        for at in [shared, code, 0] {
            assert_eq!(search(&open(), at), find(at));
        }
        let kind =
            |at| find(at).map(|found| (found.is_writable, found.is_executable, found.is_shared));
        assert_eq!(kind(shared), Some((true, false, true)));
        assert_eq!(kind(code), Some((false, true, false)));
        assert_eq!(kind(0), None);
    }
}
