//! Printing errors.

use std::fmt::Display;
use std::io::{self, Write};

/// Ends the program. Compiled transactions have no way to receive an error.
#[cold]
pub fn fatal(message: impl Display) -> ! {
    error(message);
    std::process::abort()
}

pub fn error(message: impl Display) {
    print(&format!("jungle: error: {message}\n"));
}

/// One write, so that the lines of several processes do not mix.
pub fn print(text: &str) {
    // Nobody is left to tell if this fails.
    _ = io::stderr().write_all(text.as_bytes());
}

pub trait OrFatal<T> {
    /// The value, or the end of the program with this explanation of the error.
    fn or_fatal(self, what: &str) -> T;
}

impl<T> OrFatal<T> for jungle_stm::Result<T> {
    #[inline(always)]
    fn or_fatal(self, what: &str) -> T {
        #[cold]
        fn fail(what: &str, error: jungle_stm::Error) -> ! {
            fatal(format_args!("{what}: {error}"))
        }
        self.unwrap_or_else(|error| fail(what, error))
    }
}
