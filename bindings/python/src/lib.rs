//! The native part of the `jungle_stm` Python package.
//!
//! Three rules keep Python code from breaking the runtime, or the runtime the interpreter:
//!
//! - No Python code runs inside a call of the core, and the core waits only with the interpreter
//!   released ([`thread`], [`waiting`]).
//! - Whatever a transaction has touched stays alive until its outermost level ends ([`ledger`]).
//! - A word never holds a pointer to an object, only a ticket for it ([`values`]).
//!
//! State is per thread, atomic or under a mutex. But no free-threaded build has been tested, so the
//! module asks for the global interpreter lock.

mod actions;
mod allocation;
mod ame;
mod atomic;
mod buffer;
mod checking;
mod compose;
mod errors;
mod ledger;
mod levels;
mod litmus;
mod memory;
mod nontx;
mod release;
mod runtime;
mod shutdown;
mod stack;
mod stepping;
mod thread;
mod transaction;
mod tvar;
mod values;
mod waiting;
mod weak_list;
mod words;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex that is held only for a moment: never while Python code runs, nor while the
/// interpreter is released.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The native part of jungle_stm. Import jungle_stm instead.
#[pyo3::pymodule(gil_used = true)]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        actions::{on_abort, on_commit},
        ame::{ame_run, ame_spawn},
        atomic::{Atomic, or_else},
        checking::{History, Verdict, model_names, read_file},
        compose::{cancel, in_transaction, irrevocable, retry},
        errors::message,
        litmus::{litmus_programs, run_litmus},
        nontx::{
            nt_cas, nt_fetch_add, nt_read, nt_read_bytes, nt_read_dep, nt_read_part, nt_swap,
            nt_write, nt_write_bytes, nt_write_part, tm_label, tm_privatize, tm_publish,
        },
        runtime::{
            config, configure, conflict_report, inspect, reset_conflict_report, run_command,
            start_recording, stats, stop_recording, tm_collect, track_conflicts,
        },
        transaction::{Transaction, stepped, tm_start},
        tvar::TVar,
        words::Words,
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        jungle_stm::hardware::set_blocking_hook(crate::waiting::wait_released);
        jungle_stm::hardware::set_interrupt_hook(crate::waiting::is_interrupted);
        crate::waiting::forget_waiters_at_fork();
        crate::errors::load(module.py())?;
        module.add("Exporter", crate::buffer::exporter_type(module.py())?)?;
        module.add("VERSION", env!("CARGO_PKG_VERSION"))
    }
}
