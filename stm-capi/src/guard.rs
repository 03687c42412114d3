//! The store guard, for chosen memory.

use crate::status::detailed;
use crate::tm_status;
use std::ffi::c_void;

#[cfg(target_arch = "x86_64")]
use jungle_guard::{guard, unguard};
#[cfg(not(target_arch = "x86_64"))]
use {unsupported as guard, unsupported as unguard};

#[cfg(not(target_arch = "x86_64"))]
fn unsupported(_: usize, _: usize) -> Result<(), jungle_stm::ConfigError> {
    let message = "the store guard needs x86-64".into();
    Err(jungle_stm::ConfigError::new(
        jungle_stm::Error::Unsupported,
        message,
    ))
}

/// Isolates transactions from plain stores to these bytes, by write-protecting their pages: each
/// such store traps and takes effect as a non-transactional write. Plain loads get the guarantee
/// of the `alpha` model. The bytes may be globals or on the heap, but not on a stack.
///
/// Call it before transactions and plain stores meet on these bytes. Calls are counted for each
/// page. After a failure nothing more is guarded, and `tm_last_message` has the reason.
#[unsafe(no_mangle)]
pub extern "C" fn tm_guard(addr: *mut c_void, bytes: usize) -> tm_status {
    detailed(guard(addr.expose_provenance(), bytes))
}

/// Undoes one `tm_guard` of these bytes. A page that no other call covers returns to full speed.
#[unsafe(no_mangle)]
pub extern "C" fn tm_unguard(addr: *mut c_void, bytes: usize) -> tm_status {
    detailed(unguard(addr.expose_provenance(), bytes))
}
