//! Where the frame of the function that began a transaction ends. The unwinder knows.

use crate::checkpoint::Checkpoint;
use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::ptr::with_exposed_provenance;

/// What is taken for the size of a frame that has no unwind information.
const GUESS: usize = 16 << 10;

/// The saved frame pointer and the return address.
const ABOVE_FRAME_POINTER: usize = 16;

#[derive(Clone, Copy)]
enum Size {
    Fixed(usize),
    /// The frame may grow, as with `alloca`.
    UpToFramePointer,
}

/// The frames that one thread has seen, by the address that `_ITM_beginTransaction` returns to.
#[derive(Default)]
pub struct Sizes {
    last: Option<(usize, Size)>,
    all: BTreeMap<usize, Size>,
}

impl Sizes {
    /// The end of the checkpoint's frame, which is still on the calling thread's stack.
    #[inline]
    pub fn end(&mut self, checkpoint: &Checkpoint, stack_top: usize) -> usize {
        let size = match self.last {
            Some((site, size)) if site == checkpoint.return_address => size,
            _ => self.look_up(checkpoint, stack_top),
        };
        match size {
            Size::Fixed(size) => checkpoint.stack + size,
            Size::UpToFramePointer => checkpoint.rbp + ABOVE_FRAME_POINTER,
        }
    }

    #[inline(never)]
    fn look_up(&mut self, checkpoint: &Checkpoint, stack_top: usize) -> Size {
        let site = checkpoint.return_address;
        let size = *self
            .all
            .entry(site)
            .or_insert_with(|| match unwind_past(checkpoint.stack) {
                Some(end) if has_frame_pointer(checkpoint, end) => Size::UpToFramePointer,
                Some(end) => Size::Fixed(end - checkpoint.stack),
                None => Size::Fixed(GUESS.min(stack_top.wrapping_sub(checkpoint.stack))),
            });
        self.last = Some((site, size));
        size
    }
}

/// Whether rbp points just below the return address of the frame that ends at `end`.
///
/// A function that both aligns its stack and grows it has a gap of changing size above its frame
/// pointer, and copies its return address to the aligned place below that gap.
fn has_frame_pointer(checkpoint: &Checkpoint, end: usize) -> bool {
    const LEAST_REALIGNMENT: usize = 32;
    let return_address_below = |end: usize| {
        // SAFETY: the word is aligned, and lies in the frame, which is on this thread's stack.
        unsafe { with_exposed_provenance::<usize>(end - size_of::<usize>()).read_volatile() }
    };
    let top = checkpoint.rbp.wrapping_add(ABOVE_FRAME_POINTER);
    let may_be_realigned =
        (checkpoint.stack + 1..end).contains(&top) && top.is_multiple_of(LEAST_REALIGNMENT);
    top == end || may_be_realigned && return_address_below(top) == return_address_below(end)
}

type Visit = unsafe extern "C" fn(context: *mut c_void, data: *mut c_void) -> c_int;

unsafe extern "C" {
    fn _Unwind_Backtrace(visit: Visit, data: *mut c_void) -> c_int;
    fn _Unwind_GetCFA(context: *mut c_void) -> usize;
}

/// The first boundary between two frames above this address.
fn unwind_past(stack: usize) -> Option<usize> {
    const GO_ON: c_int = 0;
    const STOP: c_int = 4;
    unsafe extern "C" fn visit(context: *mut c_void, boundary: *mut c_void) -> c_int {
        // SAFETY: the unwinder passes its context and the pointer from below.
        let (next, boundary) = unsafe { (_Unwind_GetCFA(context), &mut *boundary.cast::<usize>()) };
        if next <= *boundary {
            return GO_ON;
        }
        *boundary = next;
        STOP
    }
    let mut boundary = stack;
    // SAFETY: `visit` gets the pointer that it expects.
    unsafe { _Unwind_Backtrace(visit, (&raw mut boundary).cast()) };
    (boundary != stack).then_some(boundary)
}
