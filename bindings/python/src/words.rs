//! The native half of `WordArray`: bounds, ranges of values, and whether it has been freed.

use crate::allocation::new_int;
use crate::buffer::Borrowed;
use crate::errors;
use crate::lock;
use crate::memory::{self, Memory, WORD};
use crate::release::in_destructor;
use crate::thread::Thread;
use jungle_stm::raw::{self, Handle};
use pyo3::exceptions::{PyOverflowError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyInt;
use std::collections::HashSet;
use std::mem::ManuallyDrop;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

pub const ALLOCATED: usize = 0;
pub const FREED: usize = 1;

/// The base class of WordArray.
#[pyclass(module = "jungle_stm._native", frozen, subclass, sequence)]
pub struct Words {
    pub memory: ManuallyDrop<Arc<Memory>>,
    /// A transactional word, which `tm_malloc` and `tm_free` write. The memory itself goes with the
    /// last reference, so a view or a doomed transaction never reaches memory that was freed.
    state: ManuallyDrop<Box<AtomicUsize>>,
    /// Whether the words read as signed numbers.
    #[pyo3(get)]
    pub signed: bool,
    labelled: Mutex<HashSet<usize>>,
}

pub fn freed_error(py: Python<'_>) -> PyErr {
    let message =
        "the array was freed by tm_free, or the transaction that allocated it has not committed";
    errors::named(py, "FreedError", message)
}

/// The value of an unsigned integer of `size` bytes.
pub fn part_value(value: &Bound<'_, PyAny>, size: usize) -> PyResult<usize> {
    let fits = |value: &usize| size >= WORD || value >> (8 * size) == 0;
    let number = in_range(value.py(), value.extract::<usize>())?.filter(fits);
    number.ok_or_else(|| {
        PyOverflowError::new_err(format!("the value must be from 0 to 2**{} - 1", 8 * size))
    })
}

/// Turns the error of a number that is out of range into `None`.
fn in_range<T>(py: Python<'_>, extracted: PyResult<T>) -> PyResult<Option<T>> {
    match extracted {
        Err(error) if error.is_instance_of::<PyOverflowError>(py) => Ok(None),
        other => other.map(Some),
    }
}

impl Words {
    pub fn state(&self) -> *mut usize {
        self.state.as_ptr()
    }

    /// Relaxed: this only decides whether to raise.
    pub fn seems_freed(&self) -> bool {
        self.state.load(Relaxed) != ALLOCATED
    }

    /// Checks the array for a use that is no transactional access, such as taking a view.
    pub fn check_allocated(&self, py: Python<'_>) -> PyResult<()> {
        match self.seems_freed() {
            true => Err(freed_error(py)),
            false => Ok(()),
        }
    }

    /// Prepares for a transactional access, and returns whether the array is allocated as the
    /// transaction sees it. One that got here through stale reads conflicts instead.
    pub fn open(
        array: &Bound<'_, Self>,
        thread: Thread<'_>,
        handle: Handle,
    ) -> jungle_stm::Result<bool> {
        let kept = thread.ledger.borrow_mut().keep(array.as_any());
        kept.map_err(|error| handle.fail(error))?;
        let this = array.get();
        // SAFETY: the ledger keeps the array alive.
        Ok(!this.seems_freed()
            || thread.core(|| unsafe { handle.read(this.state()) })? == ALLOCATED)
    }

    /// The address of a word. A negative index counts from the end.
    pub fn word(&self, index: &Bound<'_, PyAny>) -> PyResult<*mut usize> {
        let (py, len) = (index.py(), self.memory.len);
        let position = in_range(py, index.extract::<isize>())?.and_then(|index| match index {
            0.. => Some(index.unsigned_abs()),
            _ => len.checked_add_signed(index),
        });
        match position {
            Some(position) if position < len => Ok(self.memory.word(position)),
            _ => Err(errors::named(
                py,
                "RangeError",
                format!("index {index} is outside an array of {len} words"),
            )),
        }
    }

    /// The address of `len` bytes at an offset in bytes.
    pub fn bytes(&self, py: Python<'_>, offset: i128, len: i128) -> PyResult<*mut u8> {
        let size = self.memory.bytes();
        if offset < 0 || len < 0 || offset.saturating_add(len) > size as i128 {
            let message =
                format!("{len} bytes at offset {offset} are outside an array of {size} bytes");
            return Err(errors::named(py, "RangeError", message));
        }
        Ok(self
            .memory
            .word(0)
            .cast::<u8>()
            .wrapping_add(offset as usize))
    }

    pub fn encode(&self, value: &Bound<'_, PyAny>) -> PyResult<usize> {
        let py = value.py();
        let (word, range) = match self.signed {
            true => (
                in_range(py, value.extract::<isize>())?.map(isize::cast_unsigned),
                "-2**63 to 2**63 - 1",
            ),
            false => (
                in_range(py, value.extract())?,
                "0 to 2**64 - 1; an array made with signed=True holds negative ones",
            ),
        };
        word.ok_or_else(|| {
            PyOverflowError::new_err(format!("a word of this array holds numbers from {range}"))
        })
    }

    pub fn decode<'py>(&self, py: Python<'py>, word: usize) -> PyResult<Bound<'py, PyInt>> {
        new_int(py, word, self.signed).map_err(|error| errors::exception(py, error))
    }

    pub fn label(&self, word: *mut usize, name: Option<&str>) -> jungle_stm::Result<()> {
        let mut labelled = lock(&self.labelled);
        labelled.try_reserve(1)?;
        labelled.insert((word.addr() - self.memory.word(0).addr()) / WORD);
        raw::label(word, name)
    }

    /// Makes an access in the thread's transaction, or outside one.
    fn access<R>(
        array: &Bound<'_, Self>,
        access: impl Fn(Option<Handle>) -> jungle_stm::Result<R>,
    ) -> PyResult<R> {
        let thread = Thread::get(array.py());
        let handle = thread.current()?;
        let is_allocated = match handle {
            Some(handle) => thread.try_core(|| Self::open(array, thread, handle))?,
            None => !array.get().seems_freed(),
        };
        match is_allocated {
            true => thread.try_core(|| access(handle)),
            false => Err(freed_error(array.py())),
        }
    }
}

#[pymethods]
impl Words {
    /// `source` is a number of words, or an object whose memory is used.
    #[new]
    #[pyo3(signature = (source, signed, allocated))]
    fn new(source: &Bound<'_, PyAny>, signed: bool, allocated: bool) -> PyResult<Self> {
        let py = source.py();
        Thread::get(py).may_allocate()?;
        let memory = match source.cast::<PyInt>() {
            Ok(len) if len.lt(0)? => {
                return Err(PyValueError::new_err(
                    "the size of an array cannot be negative",
                ));
            }
            Ok(len) => Memory::zeroed(len.extract().unwrap_or(usize::MAX)),
            Err(_) => Memory::borrowed(Borrowed::new(source)?),
        };
        let memory = memory.map_err(|error| errors::exception(py, error))?;
        let state = AtomicUsize::new(if allocated { ALLOCATED } else { FREED });
        Ok(Self {
            memory: ManuallyDrop::new(Arc::new(memory)),
            state: ManuallyDrop::new(Box::new(state)),
            signed,
            labelled: Mutex::default(),
        })
    }

    /// The address of the first word, for C code. It is valid for as long as the array is.
    #[getter]
    fn address(&self) -> usize {
        self.memory.word(0).addr()
    }

    fn __len__(&self) -> usize {
        self.memory.len
    }

    fn __getitem__<'py>(
        slf: &Bound<'py, Self>,
        index: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyInt>> {
        let address = slf.get().word(index)?;
        // SAFETY: the word is in the array, which the caller or the ledger keeps alive.
        let word = Self::access(slf, |handle| unsafe {
            match handle {
                Some(handle) => handle.read(address),
                None => raw::nt_read(address),
            }
        })?;
        slf.get().decode(slf.py(), word)
    }

    fn __setitem__(
        slf: &Bound<'_, Self>,
        index: &Bound<'_, PyAny>,
        value: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let (address, word) = (slf.get().word(index)?, slf.get().encode(value)?);
        // SAFETY: as in `__getitem__`.
        Self::access(slf, |handle| unsafe {
            match handle {
                Some(handle) => handle.write(address, word),
                None => raw::nt_write(address, word),
            }
        })
    }
}

impl Drop for Words {
    fn drop(&mut self) {
        for &index in lock(&self.labelled).iter() {
            _ = raw::label(self.memory.word(index), None);
        }
        // SAFETY: the fields are not used again.
        let (memory, state) = unsafe {
            (
                ManuallyDrop::take(&mut self.memory),
                ManuallyDrop::take(&mut self.state),
            )
        };
        memory::drop_after_recording(state);
        in_destructor(|thread| {
            memory.retire(thread);
            Ok(())
        });
    }
}
