//! The one runtime of a process: the engines on real hardware, and all that a program needs around
//! them and a model checker does not: threads, handles, allocation, pacing and diagnostics.

mod access;
mod address;
pub mod cells;
mod compose;
mod fork;
mod guard;
mod handle;
mod heap;
mod nontx;
mod pacer;
mod pin;
mod private;
mod reclaim;
mod recorder;
mod recycle;
mod report;
mod runtime;
mod settings;
mod solo;
mod stats;
pub(crate) mod support;
mod thread;
mod transaction;

pub use compose::{QuietWaker, Suspension, or_else, run};
pub use guard::GuardHost;
pub use handle::{Handle, current, start, start_alternative, start_slowly, try_start};
pub use nontx::*;
pub use private::{inspect, privatize, publish};
pub use reclaim::{collect, retire_unlinked};
pub use recorder::{record, record_to_file, stop_recording};
pub use report::{
    ConflictReport, TransactionReport, conflict_report, label, reset_conflict_report,
    track_conflicts,
};
pub use runtime::switch;
pub use settings::{Gates, config, configure, follow_gates};
pub use stats::{Stats, stats};
pub use thread::Detached;
pub use transaction::{Hook, INLINE_LAYOUT, Outcome, SERIAL_BITS};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. Nothing under these mutexes is left half done by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
