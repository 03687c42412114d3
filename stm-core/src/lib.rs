//! Software transactional memory that isolates transactions from non-transactional code.
//!
//! ```
//! use jungle_stm::{TVar, atomically};
//!
//! let (checking, savings) = (TVar::new(0), TVar::new(0));
//! std::thread::scope(|scope| {
//!     // This waits until the money is there, and then moves it in one step.
//!     scope.spawn(|| {
//!         atomically(|tx| {
//!             tx.block_until(checking.read(tx)? >= 30)?;
//!             checking.modify(tx, |balance| balance - 30)?;
//!             savings.modify(tx, |balance| balance + 30)
//!         })
//!     });
//!     atomically(|tx| checking.write(tx, 100))
//! })?;
//! let balances = atomically(|tx| Ok((checking.read(tx)?, savings.read(tx)?)))?;
//! assert_eq!(balances, (70, 30));
//! # Ok::<(), jungle_stm::Error>(())
//! ```
//!
//! | for | see |
//! |---|---|
//! | variables and transactions | [`TVar`], [`atomically`], [`try_atomically`] |
//! | blocking, alternatives, aborts, actions and I/O | [`Tx`] |
//! | containers | [`TMap`], [`TQueue`] |
//! | plain code on a shared value | [`Privatizable`] |
//! | programs in which everything is a transaction | [`ame`] |
//! | why a transaction runs again | [`conflict_report`], [`stats`] |
//! | memory models and engines | [`configure`] |
//! | plain words, also outside transactions | [`raw`], on which the other languages are built |
//!
//! Only [`raw`] needs `unsafe`. Values that transactions have replaced are dropped later, on any
//! thread, once no transaction can still read them; [`collect`] hastens that.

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

/// The samples in the manual run as tests.
#[cfg(doctest)]
#[doc = concat!(include_str!("../../docs/rust.md"), include_str!("../../docs/ame.md"))]
struct Manual;
