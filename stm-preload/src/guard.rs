//! `JUNGLE_GUARD` and `JUNGLE_GUARD_REPORT`, which `jungle run --guard` sets.

use crate::report::fatal;
use jungle_stm::{Config, ConfigError, switch};
use std::ffi::CStr;

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        start_if_asked().unwrap_or_else(|error| fatal(error));
    }
    at_load
};

#[used]
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = {
    extern "C" fn at_exit() {
        if switch("JUNGLE_GUARD_REPORT", false) == Ok(true) {
            // Nobody is left to tell if this fails.
            _ = jungle_guard::write_report(&mut std::io::stderr());
        }
    }
    at_exit
};

fn start_if_asked() -> Result<(), ConfigError> {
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
