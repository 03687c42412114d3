//! The language-neutral cores behind the Rust, C and Python interfaces. Not a stable interface.

pub mod ame;
mod cell;
mod deferred;
mod map;
mod ring;

pub use crate::process::support::{PROMPTLY, defer_drop};
pub use cell::Cell;
pub use map::{Entry, Map};
pub use ring::Ring;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. None of the user's code runs under these, so nothing is left half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
