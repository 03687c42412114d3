//! Giving up references, which runs finalizers, and the destructors of the module's own objects.

use crate::thread::Thread;
use pyo3::prelude::*;

/// Releases inside each other beyond this many are put off, so that a long chain of variables does
/// not overflow the stack.
const DEEPEST_RELEASE: usize = 40;

impl Thread<'_> {
    /// Gives up a reference that an object held which is being destroyed.
    pub fn release_contents(self, object: Py<PyAny>) {
        let depth = self.release_depth.get();
        if depth >= DEEPEST_RELEASE && self.put_off.borrow_mut().try_reserve(1).is_ok() {
            return self.put_off.borrow_mut().push(object);
        }
        self.release_depth.set(depth + 1);
        let mut next = Some(object);
        while let Some(object) = next.take() {
            object.drop_ref(self.py);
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
