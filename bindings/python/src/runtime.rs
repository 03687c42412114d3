//! The runtime as a whole: settings, counters, reports and recordings.
//!
//! Settings are under a mutex that is held while running transactions are waited for, so the calls
//! that take it release the interpreter first.

use crate::errors::{exception, refusal};
use crate::memory;
use crate::thread::Thread;
use crate::tvar::TVar;
use crate::words::Words;
use jungle_stm::raw::{self, Record};
use jungle_stm::{Config, Error};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use std::ffi::OsString;
use std::path::PathBuf;

#[pyfunction]
pub fn configure(
    py: Python<'_>,
    model: Option<&str>,
    engine: Option<&str>,
    guarantee: Option<&str>,
) -> PyResult<()> {
    tm_collect(py)?;
    Thread::get(py)
        .detach(|| jungle_stm::configure(Config::from_names(engine, model, guarantee)?))
        .map_err(|error| refusal(py, &error))
}

#[pyfunction]
pub fn config(py: Python<'_>) -> PyResult<(&'static str, &'static str, &'static str)> {
    let config = Thread::get(py)
        .detach(jungle_stm::config)
        .map_err(|error| refusal(py, &error))?;
    Ok((
        config.model().name(),
        config.engine().name(),
        config.guarantee().name(),
    ))
}

#[pyfunction]
pub fn stats() -> Vec<(&'static str, u64)> {
    jungle_stm::stats().named()
}

/// A transaction's name, conflicts and waits, and the address, label and conflicts of its words.
type ReportEntry = (String, u64, u64, Vec<(usize, Option<String>, u64)>);

#[pyfunction]
pub fn conflict_report() -> (String, Vec<ReportEntry>) {
    let report = jungle_stm::conflict_report();
    let text = report.to_string();
    let entries = report.transactions.into_iter();
    let entries = entries.map(|entry| (entry.name, entry.conflicts, entry.waits, entry.words));
    (text, entries.collect())
}

/// Empties the conflict report.
#[pyfunction]
pub fn reset_conflict_report() {
    jungle_stm::reset_conflict_report();
}

/// Sets whether the conflict report covers transactions without a name too.
#[pyfunction]
#[pyo3(signature = (everything = true))]
pub fn track_conflicts(py: Python<'_>, everything: bool) -> PyResult<()> {
    jungle_stm::track_conflicts(everything).map_err(|error| exception(py, error))
}

/// Frees now what is waiting to be freed: arrays that were dropped while private, and what C code
/// has passed to `tm_free` on this thread.
#[pyfunction]
pub fn tm_collect(py: Python<'_>) -> PyResult<()> {
    let thread = Thread::get(py);
    if thread.current()?.is_none() {
        thread.finish()?;
        memory::collect(thread);
        thread.core(raw::collect);
    }
    Ok(())
}

#[pyfunction]
pub fn inspect(
    target: &Bound<'_, PyAny>,
    index: Option<&Bound<'_, PyAny>>,
) -> PyResult<(&'static str, usize)> {
    let address = match (target.cast::<TVar>(), target.cast::<Words>(), index) {
        (Ok(variable), _, None) => variable.get().address(),
        (_, Ok(array), Some(index)) => array.get().word(index)?,
        _ => {
            return Err(PyTypeError::new_err(
                "inspect a TVar, or a WordArray with an index",
            ));
        }
    };
    Ok(
        match raw::inspect(address).map_err(|error| exception(target.py(), error))? {
            Record::Shared { version } => ("shared", version),
            Record::Exclusive { owner } => ("exclusive", owner),
            Record::Anonymous { owner } => ("anonymous", owner),
            Record::Private { owner } => ("private", owner),
        },
    )
}

#[pyfunction]
pub fn start_recording(py: Python<'_>) -> PyResult<()> {
    if Thread::get(py).current()?.is_some() {
        return Err(exception(py, Error::InTransaction));
    }
    // Memory is kept from before the first access is recorded.
    let was_recording = memory::set_recording(true);
    Thread::get(py).detach(jungle_stm::record).map_err(|error| {
        memory::set_recording(was_recording);
        refusal(py, &error)
    })
}

#[pyfunction]
pub fn stop_recording(py: Python<'_>) -> PyResult<Option<String>> {
    let history = Thread::get(py).detach(jungle_stm::stop_recording);
    memory::set_recording(false);
    history.map_err(|error| refusal(py, &error))
}

/// Runs the `jungle` command, and returns its exit status.
#[pyfunction]
pub fn run_command(py: Python<'_>, arguments: Vec<OsString>, preload: PathBuf) -> u8 {
    Thread::get(py).detach(|| jungle_cli::run_with_preload(arguments, Some(&preload)))
}
