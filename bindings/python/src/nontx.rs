//! Non-transactional accesses to word arrays, and privatization.
//!
//! Each address is checked against its array, which the caller keeps alive during the call.

use crate::memory::{self, WORD};
use crate::thread::Thread;
use crate::words::{Words, part_value};
use jungle_stm::{Result, raw};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt};

type Array<'a, 'py> = &'a Bound<'py, Words>;
type Any<'a, 'py> = &'a Bound<'py, PyAny>;

fn access<R>(array: Array<'_, '_>, access: impl FnMut() -> Result<R>) -> PyResult<R> {
    let thread = Thread::get(array.py());
    // An abandoned transaction must not count as the thread's own.
    thread.current()?;
    array.get().check_allocated(array.py())?;
    thread.try_core(access)
}

/// Makes an access that returns the value of a word.
fn access_word<'py>(
    array: Array<'_, 'py>,
    index: Any<'_, 'py>,
    operation: impl Fn(*mut usize) -> Result<usize>,
) -> PyResult<Bound<'py, PyInt>> {
    let address = array.get().word(index)?;
    let word = access(array, || operation(address))?;
    array.get().decode(array.py(), word)
}

/// Reads a word outside a transaction, with a barrier if the model needs one.
///
/// Inside the thread's own transaction, this reads the committed value.
#[pyfunction]
pub fn nt_read<'py>(array: Array<'_, 'py>, index: Any<'_, 'py>) -> PyResult<Bound<'py, PyInt>> {
    // SAFETY: see the module.
    access_word(array, index, |address| unsafe { raw::nt_read(address) })
}

/// As `nt_read`, for an index that came from an earlier non-transactional read.
#[pyfunction]
pub fn nt_read_dep<'py>(array: Array<'_, 'py>, index: Any<'_, 'py>) -> PyResult<Bound<'py, PyInt>> {
    // SAFETY: see the module.
    access_word(array, index, |address| unsafe { raw::nt_read_dep(address) })
}

/// Writes a word outside a transaction. Running transactions that have read it will conflict.
#[pyfunction]
pub fn nt_write(array: Array<'_, '_>, index: Any<'_, '_>, value: Any<'_, '_>) -> PyResult<()> {
    let (address, value) = (array.get().word(index)?, array.get().encode(value)?);
    // SAFETY: see the module.
    access(array, || unsafe { raw::nt_write(address, value) })
}

/// Writes a word and returns what it held, in one step.
#[pyfunction]
pub fn nt_swap<'py>(
    array: Array<'_, 'py>,
    index: Any<'_, 'py>,
    value: Any<'_, 'py>,
) -> PyResult<Bound<'py, PyInt>> {
    let value = array.get().encode(value)?;
    // SAFETY: see the module.
    access_word(array, index, |address| unsafe {
        raw::nt_swap(address, value)
    })
}

/// Writes `desired` if the word holds `expected`, in one step. Returns what it held either way.
#[pyfunction]
pub fn nt_cas<'py>(
    array: Array<'_, 'py>,
    index: Any<'_, 'py>,
    expected: Any<'_, 'py>,
    desired: Any<'_, 'py>,
) -> PyResult<Bound<'py, PyInt>> {
    let (expected, desired) = (array.get().encode(expected)?, array.get().encode(desired)?);
    // SAFETY: see the module.
    access_word(array, index, |address| unsafe {
        raw::nt_cas(address, expected, desired)
    })
}

/// Adds a number of either sign to a word, wrapping around, and returns what it held, in one step.
#[pyfunction]
pub fn nt_fetch_add<'py>(
    array: Array<'_, 'py>,
    index: Any<'_, 'py>,
    delta: i128,
) -> PyResult<Bound<'py, PyInt>> {
    // SAFETY: see the module.
    access_word(array, index, |address| unsafe {
        raw::nt_fetch_add(address, delta as usize)
    })
}

#[pyfunction]
pub fn nt_read_part(array: Array<'_, '_>, offset: i128, size: u8) -> PyResult<usize> {
    let address = array.get().bytes(array.py(), offset, size.into())?;
    // SAFETY: see the module.
    access(array, || unsafe { raw::nt_read_part(address, size.into()) })
}

#[pyfunction]
pub fn nt_write_part(
    array: Array<'_, '_>,
    offset: i128,
    size: u8,
    value: Any<'_, '_>,
) -> PyResult<()> {
    let address = array.get().bytes(array.py(), offset, size.into())?;
    let value = part_value(value, size.into())?;
    // SAFETY: see the module.
    access(array, || unsafe {
        raw::nt_write_part(address, size.into(), value)
    })
}

/// Reads bytes at any offset, a word at a time. For a snapshot of several words, use a transaction.
#[pyfunction]
pub fn nt_read_bytes<'py>(
    array: Array<'_, 'py>,
    offset: i128,
    size: i128,
) -> PyResult<Bound<'py, PyBytes>> {
    let address = array.get().bytes(array.py(), offset, size)?;
    PyBytes::new_with(array.py(), size as usize, |target| {
        // SAFETY: see the module.
        access(array, || unsafe { raw::nt_read_bytes(address, target) })
    })
}

#[pyfunction]
pub fn nt_write_bytes(array: Array<'_, '_>, offset: i128, data: &[u8]) -> PyResult<()> {
    let address = array.get().bytes(array.py(), offset, data.len() as i128)?;
    // SAFETY: see the module.
    access(array, || unsafe { raw::nt_write_bytes(address, data) })
}

/// The address and size of `count` words from `start`, or of all from there on.
fn span(array: Array<'_, '_>, start: i64, count: Option<i64>) -> PyResult<(*const u8, usize)> {
    let rest = array.get().memory.len as i128 - i128::from(start);
    let bytes = count.map_or(rest, i128::from) * WORD as i128;
    let address = array
        .get()
        .bytes(array.py(), i128::from(start) * WORD as i128, bytes)?;
    Ok((address, bytes as usize))
}

/// Makes `count` words from `start`, by default all, private to this thread.
///
/// It may then change them through a view. Other threads' transactions and writes on them get
/// PrivateError until `tm_publish` or the thread's exit.
#[pyfunction]
#[pyo3(signature = (array, start = 0, count = None))]
pub fn tm_privatize(array: Array<'_, '_>, start: i64, count: Option<i64>) -> PyResult<()> {
    let (thread, (address, bytes)) = (Thread::get(array.py()), span(array, start, count)?);
    thread.wind_up_at_exit()?;
    memory::collect(thread);
    access(array, || {
        array.get().memory.note_private(thread)?;
        raw::privatize(address, bytes)
    })
}

/// Makes words that are private to this thread shared again: all of them, or on an error none.
#[pyfunction]
#[pyo3(signature = (array, start = 0, count = None))]
pub fn tm_publish(array: Array<'_, '_>, start: i64, count: Option<i64>) -> PyResult<()> {
    let (address, bytes) = span(array, start, count)?;
    // SAFETY: see the module.
    access(array, || unsafe { raw::publish(address, bytes) })
}

/// Names a word in conflict reports and recorded histories. None removes the name.
#[pyfunction]
pub fn tm_label(array: Array<'_, '_>, index: Any<'_, '_>, name: Option<&str>) -> PyResult<()> {
    let address = array.get().word(index)?;
    Thread::get(array.py()).try_core(|| array.get().label(address, name))
}
