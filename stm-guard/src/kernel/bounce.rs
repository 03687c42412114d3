//! Buffers for the kernel to write to in place of the program's.
//!
//! Any page outside a stack may become guarded while a call blocks, and a call that then failed
//! would lose its datagram or its child's status. So the kernel never writes to such a page. The
//! results are copied there afterwards, by stores that trap like any other.

use crate::context::{Fault, copy};
use crate::locks::Machine;
use crate::pages::{self, table};
use crate::sys::{self, Apart, PAGE, address, local, me, pointer};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const SLOTS: usize = 64;
const SLOT_SIZE: usize = (1 << 20) + PAGE;

struct Slot {
    /// The thread that uses it, or 0.
    user: AtomicUsize,
    /// Where the user's [`Buffers`] lie. Relaxed: only the user looks at it.
    frame: AtomicUsize,
}

struct Pool {
    start: AtomicUsize,
    slots: [Slot; SLOTS],
}

static POOL: Apart<Pool> = Apart(Pool {
    start: AtomicUsize::new(0),
    slots: [const {
        Slot {
            user: AtomicUsize::new(0),
            frame: AtomicUsize::new(0),
        }
    }; SLOTS],
});

pub fn prepare(machine: &Machine) {
    // Relaxed: the roll call comes between this and every use.
    POOL.start
        .store(pages::map_own(machine, SLOTS * SLOT_SIZE), Relaxed);
}

/// Frees the slots that the calling thread has left behind by cancellation or `longjmp`.
pub fn free_all() {
    for Slot { user, .. } in &POOL.slots {
        // Release pairs with the Acquire in `Buffers::take_slot`.
        _ = user.compare_exchange(me(), 0, Release, Relaxed);
    }
}

/// Whether the kernel can write to these bytes directly, or will refuse to anyway.
pub fn needs_no_buffer(start: usize, len: usize) -> bool {
    let (bottom, top) = local().stack.get();
    start == 0 || len == 0 || (start >= bottom && start.saturating_add(len) <= top)
}

/// When the program gets what is in a buffer.
#[derive(Clone, Copy, Default)]
pub enum Return {
    /// The caller sees to that.
    #[default]
    Never,
    /// All of it, if the call succeeds.
    OnSuccess,
    /// This many bytes for each that the result counts.
    Counted(usize),
    /// The buffer starts as a copy of the program's, and goes back if the call has changed it.
    IfChanged,
    /// Likewise, but each field of this size by itself: the others may be written meanwhile.
    ChangedFields(usize),
}

impl Return {
    fn keeps_original(self) -> bool {
        matches!(self, Self::IfChanged | Self::ChangedFields(_))
    }
}

#[derive(Clone, Copy, Default)]
struct Buffer {
    start: usize,
    programs: usize,
    len: usize,
    /// The room that it takes.
    size: usize,
    when: Return,
    /// `None` for a mapping of its own.
    slot: Option<usize>,
}

/// The buffers of one call, to be [finished](Self::finish) whatever happens.
#[derive(Default)]
pub struct Buffers {
    buffers: [Buffer; 4],
    len: usize,
}

impl Buffers {
    /// Makes `place`, which points to `len` bytes, point to a buffer instead.
    pub fn substitute(&mut self, place: &mut usize, len: usize, when: Return) -> Result<(), Fault> {
        if needs_no_buffer(*place, len) {
            return Ok(());
        }
        let start = self.reserve(*place, len, when)?;
        if when.keeps_original() {
            // SAFETY: the buffer has room for two copies.
            unsafe { copy(start, *place, len).and_then(|()| copy(start + len, start, len)) }?;
        }
        *place = start;
        Ok(())
    }

    /// A buffer that is aligned as the program's is, which direct I/O needs.
    pub fn reserve(&mut self, programs: usize, len: usize, when: Return) -> Result<usize, Fault> {
        let size = room_for(len, when).ok_or(Fault)?;
        let slot = (size <= SLOT_SIZE).then(|| self.take_slot()).flatten();
        let base = match slot {
            Some(slot) => POOL.start.load(Relaxed) + slot * SLOT_SIZE,
            None => usize::try_from(table::try_map(size, libc::MAP_PRIVATE)).map_err(|_| Fault)?,
        };
        let start = base + programs % PAGE;
        self.buffers[self.len] = Buffer {
            start,
            programs,
            len,
            size,
            when,
            slot,
        };
        self.len += 1;
        Ok(start)
    }

    /// A free slot, or one of an earlier call at this very place on the stack, which the thread
    /// must have left by `longjmp`.
    fn take_slot(&self) -> Option<usize> {
        let is_this_calls = |index| self.buffers.iter().any(|buffer| buffer.slot == Some(index));
        let index = POOL.slots.iter().enumerate().position(|(index, slot)| {
            // Acquire pairs with the Release that frees the slot.
            match slot.user.compare_exchange(0, me(), Acquire, Relaxed) {
                Ok(_) => true,
                Err(user) => {
                    user == me()
                        && slot.frame.load(Relaxed) == address(self)
                        && !is_this_calls(index)
                }
            }
        })?;
        POOL.slots[index].frame.store(address(self), Relaxed);
        Some(index)
    }

    /// Hands the results of the call to the program, and frees the buffers.
    pub unsafe fn finish(&self, mut result: Result<isize, Fault>) -> Result<isize, Fault> {
        for buffer in &self.buffers[..self.len] {
            // SAFETY: the caller's promise.
            result = result.and_then(|value| unsafe { buffer.hand_back(value) }.map(|()| value));
            match buffer.slot {
                // Release pairs with the Acquire in `take_slot`.
                Some(slot) => POOL.slots[slot].user.store(0, Release),
                None => {
                    let args = [sys::page_of(buffer.start), buffer.size, 0, 0, 0, 0];
                    // SAFETY: the mapping is this buffer's own, and is done with.
                    unsafe { super::memory::unmap(libc::SYS_munmap, args) };
                }
            }
        }
        result
    }
}

fn room_for(len: usize, when: Return) -> Option<usize> {
    let copies = if when.keeps_original() { 2 } else { 1 };
    len.checked_mul(copies)?.checked_add(PAGE)
}

impl Buffer {
    /// Copies to the program what a call with this result has written.
    unsafe fn hand_back(&self, result: isize) -> Result<(), Fault> {
        // SAFETY: the program asked for these bytes to be written.
        let give = |offset, len| unsafe { copy(self.programs + offset, self.start + offset, len) };
        match self.when {
            Return::OnSuccess if result >= 0 => give(0, self.len),
            Return::Counted(unit) if result > 0 => give(0, self.len.min(result as usize * unit)),
            Return::IfChanged if self.has_changed(0, self.len) => give(0, self.len),
            Return::ChangedFields(size) => (0..self.len)
                .step_by(size)
                .filter(|&offset| self.has_changed(offset, size))
                .try_for_each(|offset| give(offset, size)),
            _ => Ok(()),
        }
    }

    fn has_changed(&self, offset: usize, len: usize) -> bool {
        // SAFETY: this is only asked of a buffer that is followed by its original.
        let bytes =
            |start| unsafe { std::slice::from_raw_parts(pointer::<u8>(start + offset), len) };
        bytes(self.start) != bytes(self.start + self.len)
    }
}
