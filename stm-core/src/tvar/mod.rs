//! The safe interface: typed variables, and the transactions that alone can reach them.
//!
//! A variable is one word. It holds a [small value](inline) itself, and else points to a
//! [box](boxed) that never changes: a write makes a new box. Three rules keep this safe:
//!
//! - A word stays allocated until all transactions that were open when its owner went have ended.
//! - A box is dropped only after those that were open when it was replaced or its write undone.
//! - The user's code runs on a boxed value only under a pin of its own, since such code can end
//!   the transaction or sleep in it.

mod boxed;
mod inline;
mod private;
mod slot;
mod tx;
mod var;

pub use inline::Pack;
pub use private::{Private, Privatizable};
pub(crate) use slot::Slot;
pub use tx::{Abort, Tx, atomically, try_atomically};
pub use var::TVar;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A number for this thread alone. Unlike `thread::current`, it can be had while the thread exits,
/// which is a time at which late drops run.
fn this_thread() -> u64 {
    // Relaxed: the numbers only have to differ.
    static NEXT: AtomicU64 = AtomicU64::new(0);
    thread_local!(static NUMBER: u64 = NEXT.fetch_add(1, Relaxed));
    NUMBER.with(|number| *number)
}
