//! The calls that ask about the library and the running transaction.

use crate::report;
use crate::thread::Thread;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// `_ITM_noTransactionId`.
pub const NO_TRANSACTION: u64 = 1;

/// `_ITM_VERSION_NO`.
const ABI_VERSION: c_int = 90;

export!("_ITM_versionCompatible" => is_compatible);
extern "C" fn is_compatible(version: c_int) -> c_int {
    (version == ABI_VERSION).into()
}

export!("_ITM_libraryVersion" => version);
extern "C" fn version() -> *const c_char {
    concat!("Jungle ", env!("CARGO_PKG_VERSION"), ", TM ABI 0.90\0")
        .as_ptr()
        .cast()
}

/// `_ITM_howExecuting`.
#[repr(C)]
enum Executing {
    Outside,
    Retryable,
    Irrevocable,
}

export!("_ITM_inTransaction" => how_executing);
extern "C" fn how_executing() -> Executing {
    let thread = Thread::current();
    if !thread.is_in_transaction() {
        Executing::Outside
    } else if thread.engine().is_irrevocable() == Ok(true) {
        Executing::Irrevocable
    } else {
        Executing::Retryable
    }
}

export!("_ITM_getTransactionId" => transaction_id);
/// Inner transactions share the identifier of the outermost.
extern "C" fn transaction_id() -> u64 {
    // Relaxed: the numbers only have to differ.
    static NEXT: AtomicU64 = AtomicU64::new(NO_TRANSACTION + 1);
    let thread = Thread::current();
    if !thread.is_in_transaction() {
        return NO_TRANSACTION;
    }
    *(thread.logs().id).get_or_insert_with(|| NEXT.fetch_add(1, Relaxed))
}

export!("_ITM_dropReferences" => drop_references);
/// A hint that the transaction need not watch a range any longer. It goes on watching.
extern "C" fn drop_references(_start: *mut c_void, _len: usize) {}

/// `_ITM_srcLocation`.
#[repr(C)]
struct Location {
    reserved: [u32; 4],
    source: *const c_char,
}

export!("_ITM_error" => error);
unsafe extern "C" fn error(location: Option<&Location>, code: c_int) -> ! {
    let source = location
        .map(|location| location.source)
        .filter(|source| !source.is_null());
    // SAFETY: the ABI's promise.
    let source = source.map_or(c"an unknown place", |source| unsafe {
        CStr::from_ptr(source)
    });
    report::fatal(format_args!(
        "the program reported error {code} at {source:?}"
    ))
}
