//! A transaction's logs. They keep their memory between transactions, so that the steady state
//! allocates nothing, and they report a failed allocation instead of ending the process.
//!
//! The leading fields of both are used by the inline `tm_read` and `tm_write` of the C header.

mod entry;
mod read;
mod write;

pub use entry::Write;
pub use read::ReadLog;
pub use write::WriteLog;

/// Entries above which a log is worth shrinking once it is no longer used to the full.
const LARGE: usize = 4096;
