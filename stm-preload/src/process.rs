//! What the library does when it is loaded and at `exit`, with the variables that `jungle run` sets.

use crate::{fork, report, signals, thread};
use jungle_stm::{Config, ConfigError, Stats, switch};
use std::ffi::CStr;

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = at_load;

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = at_exit;

extern "C" fn at_load() {
    signals::resolve();
    // glibc runs the destructors of keys in the order of their creation. An open transaction has to
    // end before the engine aborts it, and before the program's destructors begin theirs.
    thread::exit_key();
    fork::install_handler();
    start_guard_if_asked().unwrap_or_else(|error| report::fatal(error));
}

extern "C" fn at_exit() {
    if switch("JUNGLE_GUARD_REPORT", false) == Ok(true) {
        // Nobody is left to tell if this fails.
        _ = jungle_guard::write_report(&mut std::io::stderr());
    }
    match switch("JUNGLE_STATS", false) {
        Ok(true) => print_counters(),
        Ok(false) => {}
        Err(error) => report::error(error),
    }
}

/// Processes that ran no transaction, such as a shell that started the program, stay silent.
fn print_counters() {
    let stats = jungle_stm::stats();
    if stats != Stats::default() {
        let process = std::process::id();
        report::print(&format!("jungle: counters of process {process}\n{stats}"));
    }
}

fn start_guard_if_asked() -> Result<(), ConfigError> {
    if !switch("JUNGLE_GUARD", false)? {
        return Ok(());
    }
    switch("JUNGLE_GUARD_REPORT", false)?;
    // With these a program will run transactions, and the guard starts best before its threads do.
    let at_once = [c"libitm.so.1", c"libjungle_stm.so.1"]
        .into_iter()
        .any(is_loaded);
    jungle_guard::guard_automatically(Config::for_guard(None, None, None)?, at_once)
}

fn is_loaded(library: &CStr) -> bool {
    // SAFETY: `RTLD_NOLOAD` loads and runs nothing. The second call clears the error.
    unsafe {
        let is_found =
            !libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD).is_null();
        libc::dlerror();
        is_found
    }
}
