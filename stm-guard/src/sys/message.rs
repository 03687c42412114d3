//! Errors and warnings, written without allocating.

use super::{Apart, address, call};
use std::fmt::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Text on the stack. What does not fit is left out.
pub struct Text {
    pub bytes: [u8; 400],
    len: usize,
}

impl Text {
    pub fn of(arguments: fmt::Arguments) -> Self {
        let mut text = Self {
            bytes: [0; 400],
            len: 0,
        };
        _ = text.write_fmt(arguments);
        text
    }

    fn print(&self) {
        // SAFETY: the call only reads the text.
        unsafe { call(libc::SYS_write, [2, address(self.bytes.as_ptr()), self.len]) };
    }
}

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self
            .bytes
            .get_mut(self.len..self.len + text.len())
            .ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.len += text.len();
        Ok(())
    }
}

/// Ends the process, for something that the guard cannot support.
#[cold]
#[inline(never)]
pub fn stop(message: fmt::Arguments) -> ! {
    Text::of(format_args!("jungle: error: {message}\n")).print();
    loop {
        crate::signals::die_by(libc::SIGABRT);
    }
}

/// Something that is not isolated, or not available. Each is reported once.
#[derive(Clone, Copy)]
pub enum Warning {
    Stack,
    Unguardable,
    LongIrrevocable,
    AsynchronousIo,
    KernelWrite,
}

#[cold]
#[inline(never)]
pub fn warn(warning: Warning, message: fmt::Arguments) {
    static GIVEN: Apart<[AtomicBool; 5]> = Apart([const { AtomicBool::new(false) }; 5]);
    // Relaxed: the flag orders nothing.
    if !GIVEN[warning as usize].swap(true, Relaxed) {
        Text::of(format_args!("jungle: warning: {message}\n")).print();
    }
}
