//! Running Python code from Rust: calls, and the finalizers behind a release.

use crate::thread::Thread;
use jungle_stm::raw;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use std::mem::transmute;
use std::ptr::null_mut;

/// Releases inside each other beyond this many are put off, so that a long chain of variables does
/// not overflow the stack.
const DEEPEST_RELEASE: usize = 40;

type Call =
    unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject, *mut PyObject) -> *mut PyObject;
type DecRef = unsafe extern "C-unwind" fn(*mut PyObject);

/// Two of CPython's functions, as ones that may unwind: at shutdown CPython ends a daemon thread by
/// unwinding it from wherever it runs Python code. Their addresses are read as volatile, or the
/// optimizer would go by PyO3's declarations, and leave the guard out.
#[inline(always)]
fn unwinding() -> (Call, DecRef) {
    // SAFETY: the two calling conventions differ only in that one may unwind.
    static FUNCTIONS: (Call, DecRef) = unsafe {
        let (call, dec_ref) = (ffi::PyObject_Call as *const (), ffi::Py_DecRef as *const ());
        (
            transmute::<*const (), Call>(call),
            transmute::<*const (), DecRef>(dec_ref),
        )
    };
    // SAFETY: the pointer comes from a reference.
    unsafe { std::ptr::read_volatile(&FUNCTIONS) }
}

/// Stops such a thread for good, since unwinding any further would abort the process. Its
/// transaction ends first, so that it holds up nobody.
struct StopOnUnwind;

impl Drop for StopOnUnwind {
    fn drop(&mut self) {
        while let Some(handle) = raw::current() {
            _ = handle.abort();
        }
        loop {
            std::thread::park();
        }
    }
}

#[inline(always)]
fn guarded<R>(python_code: impl FnOnce() -> R) -> R {
    let guard = StopOnUnwind;
    let result = python_code();
    std::mem::forget(guard);
    result
}

/// Calls the user's code.
#[inline]
pub fn call<'py>(
    callable: &Bound<'py, PyAny>,
    args: &Bound<'py, PyTuple>,
    kwargs: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let kwargs = kwargs.map_or(null_mut(), Bound::as_ptr);
    // SAFETY: the arguments are live objects of the right types, and the result is a new reference.
    unsafe {
        let result = guarded(|| unwinding().0(callable.as_ptr(), args.as_ptr(), kwargs));
        Bound::from_owned_ptr_or_err(callable.py(), result)
    }
}

/// Calls the user's code with no arguments.
pub fn call0<'py>(callable: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    call(callable, &PyTuple::empty(callable.py()), None)
}

impl Thread<'_> {
    /// Gives up a reference, which may run finalizers.
    #[inline]
    pub fn release(self, object: Py<PyAny>) {
        // SAFETY: the thread is attached, and owns the reference.
        guarded(|| unsafe { unwinding().1(object.into_ptr()) });
    }

    /// As [`release`](Self::release), for an exception and the frames of its traceback.
    pub fn discard(self, error: PyErr) {
        self.release(error.into_value(self.py).into_any());
    }

    /// As [`release`](Self::release), for the contents of an object that is being destroyed.
    pub fn release_contents(self, object: Py<PyAny>) {
        let depth = self.release_depth.get();
        if depth == DEEPEST_RELEASE {
            return self.put_off.borrow_mut().push(object);
        }
        self.release_depth.set(depth + 1);
        let mut next = Some(object);
        while let Some(object) = next.take() {
            self.release(object);
            if depth == 0 {
                next = self.put_off.borrow_mut().pop();
            }
        }
        self.release_depth.set(depth);
    }
}

/// Runs the body of a destructor, which may be called while an exception is on its way.
pub fn in_destructor(body: impl FnOnce(Thread<'_>) -> PyResult<()>) {
    Python::attach(|py| {
        let pending = PyErr::take(py);
        if let Err(error) = body(Thread::get(py)) {
            error.write_unraisable(py, None);
        }
        if let Some(pending) = pending {
            pending.restore(py);
        }
    });
}
