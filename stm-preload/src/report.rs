//! What the library prints: fatal errors and, on request, the counters.

use std::fmt::Display;
use std::io::{self, Write};

/// Ends the program. Compiled transactions have no way to receive an error.
#[cold]
pub fn fatal(message: impl Display) -> ! {
    print(&format!("jungle: error: {message}\n"));
    std::process::abort()
}

/// One write, so that the lines of several processes do not mix.
fn print(text: &str) {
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

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = print_counters;

/// Processes that ran no transaction, such as a shell that started the program, stay silent.
extern "C" fn print_counters() {
    let setting = std::env::var("JUNGLE_STATS").unwrap_or_default();
    match setting.to_ascii_lowercase().as_str() {
        "" | "0" | "off" => return,
        "1" | "on" => {}
        _ => {
            return print(&format!(
                "jungle: error: JUNGLE_STATS: unknown value {setting:?}\n  use on or off\n"
            ));
        }
    }
    let stats = jungle_stm::stats();
    if stats != jungle_stm::Stats::default() {
        let process = std::process::id();
        print(&format!("jungle: counters of process {process}\n{stats}"));
    }
}
