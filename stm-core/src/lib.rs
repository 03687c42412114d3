//! Software transactional memory that isolates transactions from non-transactional code.
//!
//! [`raw`] is the word-based interface, on which the C library and the other bindings are built.

pub mod ame;
mod collections;
mod config;
#[doc(hidden)]
pub mod embed;
#[doc(hidden)]
pub mod engine;
mod error;
#[doc(hidden)]
pub mod hardware;
mod process;
pub mod raw;
pub mod tagged;
mod tvar;

pub use collections::{TMap, TQueue};
pub use config::{Config, ConfigError, Engine, Guarantee, Model, ReadKind};
pub use error::{Error, Result};
pub use process::collect;
#[doc(hidden)]
pub use process::switch;
pub use process::{ConflictReport, Stats, TransactionReport};
pub use process::{
    config, configure, conflict_report, reset_conflict_report, stats, track_conflicts,
};
pub use process::{record, record_to_file, stop_recording};
pub use tvar::{Abort, Pack, Private, Privatizable, TVar, Tx, atomically, try_atomically};
