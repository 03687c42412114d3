//! The buffer protocol, under the stable ABI of Python 3.9.
//!
//! That ABI has the protocol only from 3.11 on, so PyO3 leaves it out. But 3.9 and 3.10 have the
//! same structure, functions and slot number, and they no longer change.

use crate::words::Words;
use pyo3::ffi::{self, Py_ssize_t, PyObject};
use pyo3::prelude::*;
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::ptr::{self, null_mut};

const SLOT_GET_BUFFER: c_int = 1;
const WRITABLE: c_int = 0x1;
const FORMAT: c_int = 0x4;
const SHAPE: c_int = 0x8;
const STRIDES: c_int = 0x10;

static WORD: Py_ssize_t = size_of::<usize>() as Py_ssize_t;

/// CPython's `Py_buffer`.
#[repr(C)]
struct View {
    start: *mut c_void,
    owner: *mut PyObject,
    bytes: Py_ssize_t,
    item_size: Py_ssize_t,
    is_read_only: c_int,
    dimensions: c_int,
    format: *const c_char,
    shape: *const Py_ssize_t,
    strides: *const Py_ssize_t,
    suboffsets: *const Py_ssize_t,
    internal: *mut c_void,
}

unsafe extern "C" {
    fn PyObject_GetBuffer(object: *mut PyObject, view: *mut View, flags: c_int) -> c_int;
    fn PyBuffer_Release(view: *mut View);
}

/// Another object's writable, contiguous memory. It cannot be resized while this exists.
pub struct Borrowed(Box<View>);

// SAFETY: the view is only read, until it is released on a thread that is attached.
unsafe impl Send for Borrowed {}
// SAFETY: as above.
unsafe impl Sync for Borrowed {}

impl Borrowed {
    pub fn new(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mut view = Box::<View>::new_uninit();
        // SAFETY: the call fills the view in, unless it fails.
        unsafe {
            match PyObject_GetBuffer(object.as_ptr(), view.as_mut_ptr(), WRITABLE) {
                0 => Ok(Self(view.assume_init())),
                _ => Err(PyErr::fetch(object.py())),
            }
        }
    }

    pub fn address(&self) -> usize {
        self.0.start.expose_provenance()
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes.unsigned_abs()
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        // SAFETY: the view was filled in, and the thread is attached.
        Python::attach(|_| unsafe { PyBuffer_Release(&mut *self.0) });
    }
}

fn export(object: &Bound<'_, PyAny>, flags: c_int) -> PyResult<View> {
    let words = object.cast::<Words>()?.get();
    words.check_allocated(object.py())?;
    let asked = |flag: c_int, pointer| {
        if flags & flag != 0 {
            pointer
        } else {
            ptr::null()
        }
    };
    let format = if words.signed { c"q" } else { c"Q" };
    Ok(View {
        start: words.memory.word(0).cast(),
        owner: object.clone().into_ptr(),
        bytes: words.memory.bytes() as Py_ssize_t,
        item_size: WORD,
        is_read_only: 0,
        dimensions: 1,
        format: if flags & FORMAT != 0 {
            format.as_ptr()
        } else {
            ptr::null()
        },
        shape: asked(SHAPE, ptr::from_ref(&words.memory.len).cast()),
        strides: asked(STRIDES, &raw const WORD),
        suboffsets: ptr::null(),
        internal: null_mut(),
    })
}

unsafe extern "C" fn get_buffer(object: *mut PyObject, view: *mut View, flags: c_int) -> c_int {
    // SAFETY: CPython calls this attached, with a live object and room for a view. What the view
    // points to lives as long as the object, of which it holds a reference.
    unsafe {
        let py = Python::assume_attached();
        match export(&Bound::from_borrowed_ptr(py, object), flags) {
            Ok(filled) => {
                view.write(filled);
                0
            }
            Err(error) => {
                (&raw mut (*view).owner).write(null_mut());
                error.restore(py);
                -1
            }
        }
    }
}

/// A class with no fields that gives the buffer protocol to a subclass of [`Words`].
pub fn exporter_type(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
    let get_buffer = ffi::PyType_Slot {
        slot: SLOT_GET_BUFFER,
        pfunc: get_buffer as *mut c_void,
    };
    let mut slots = [get_buffer, ffi::PyType_Slot::default()];
    let mut spec = ffi::PyType_Spec {
        name: c"jungle_stm._native.Exporter".as_ptr(),
        basicsize: 0,
        itemsize: 0,
        flags: (ffi::Py_TPFLAGS_DEFAULT | ffi::Py_TPFLAGS_BASETYPE) as c_uint,
        slots: slots.as_mut_ptr(),
    };
    // SAFETY: the slots end with an empty one, and the name is static. The rest is copied.
    unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyType_FromSpec(&mut spec)) }
}
