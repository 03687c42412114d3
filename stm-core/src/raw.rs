//! Transactions and non-transactional accesses on plain words of memory.
//!
//! ```
//! use jungle_stm::raw;
//!
//! let mut counter = 41usize;
//! let address = &raw mut counter;
//! // SAFETY: `counter` outlives the transaction, and is only accessed through Jungle meanwhile.
//! raw::run(|tx| unsafe { tx.write(address, tx.read(address)? + 1) })?;
//! assert_eq!(counter, 42);
//! # Ok::<(), jungle_stm::Error>(())
//! ```
//!
//! # Safety
//!
//! A function that takes an address checks that it is not null and is aligned. The caller promises
//! that the memory stays allocated until the call returns or, in a transaction, until that ends,
//! and that other threads meanwhile access it only through this module or with atomic loads.

pub use crate::engine::{MAX_NESTING, Record};
pub use crate::process::{Detached, Handle, Hook, Outcome, QuietWaker, Suspension};
pub use crate::process::{collect, current, or_else, run, start, start_alternative};
pub use crate::process::{inspect, label, privatize, publish};
pub use crate::process::{nt_cas, nt_fetch_add, nt_read, nt_read_bytes, nt_read_dep, nt_read_part};
pub use crate::process::{nt_swap, nt_write, nt_write_bytes, nt_write_part};

#[doc(hidden)]
pub use crate::process::{
    Gates, GuardHost, INLINE_LAYOUT, SERIAL_BITS, follow_gates, nt_exclusive, nt_read_ordered,
    nt_write_in_general, retire_unlinked, start_slowly, try_nt_write, try_start,
};
