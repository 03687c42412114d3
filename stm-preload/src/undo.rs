//! The old contents of memory that only this thread uses, and that is written in place.

use std::ptr;

#[derive(Default)]
pub struct UndoLog {
    objects: Vec<Object>,
    /// The contents of the objects, one after the other.
    bytes: Vec<u8>,
}

struct Object {
    address: *mut u8,
    len: usize,
    /// Whether it is in the frame of a function that the outermost transaction has called.
    is_in_callee: bool,
}

impl UndoLog {
    /// A mark for [`roll_back`](Self::roll_back).
    pub fn len(&self) -> usize {
        self.objects.len()
    }

    /// Saves `len` bytes, which must be readable.
    #[inline]
    pub unsafe fn save(&mut self, address: *mut u8, len: usize, is_in_callee: bool) {
        self.objects.push(Object {
            address,
            len,
            is_in_callee,
        });
        self.bytes.reserve(len);
        let end = self.bytes.len();
        // SAFETY: the caller's promise, and the room was just reserved.
        unsafe {
            ptr::copy_nonoverlapping(address, self.bytes.as_mut_ptr().add(end), len);
            self.bytes.set_len(end + len);
        }
    }

    /// Restores what was saved since `mark`, which must still be allocated, unless it is in a frame
    /// below `stack`: the runtime's own frames may be there by now.
    pub unsafe fn roll_back(&mut self, mark: usize, stack: usize) {
        for Object {
            address,
            len,
            is_in_callee,
        } in self.objects.drain(mark..).rev()
        {
            let start = self.bytes.len() - len;
            if !is_in_callee || address.addr() >= stack {
                // SAFETY: the caller's promise.
                unsafe { ptr::copy_nonoverlapping(self.bytes.as_ptr().add(start), address, len) };
            }
            self.bytes.truncate(start);
        }
    }

    pub fn clear(&mut self) {
        self.objects.clear();
        self.bytes.clear();
    }
}
