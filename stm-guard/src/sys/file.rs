//! Reading `/proc` without allocating.

use super::message::Text;
use super::{address, call};
use std::fmt;

/// A file that is open for reading.
pub struct File(pub usize);

impl File {
    pub fn open(path: fmt::Arguments) -> Option<Self> {
        let path = Text::of(format_args!("{path}\0"));
        let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
        // SAFETY: the path ends in a zero byte.
        let result = unsafe { call(libc::SYS_open, [address(path.bytes.as_ptr()), flags]) };
        usize::try_from(result).ok().map(Self)
    }

    /// Fills part of `buffer` by `read` or `getdents64`. The result is empty at the end.
    pub fn fill<'a>(&self, number: libc::c_long, buffer: &'a mut [u8]) -> &'a [u8] {
        // SAFETY: both calls write no more than the length given.
        let len = unsafe { call(number, [self.0, address(buffer.as_mut_ptr()), buffer.len()]) };
        &buffer[..len.max(0) as usize]
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's own.
        unsafe { call(libc::SYS_close, [self.0]) };
    }
}
