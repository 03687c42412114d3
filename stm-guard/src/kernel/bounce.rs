//! Buffers for the kernel to write to in place of the program's.
//!
//! Any page outside a stack may become guarded while a call blocks, and a call that then failed
//! would lose its datagram or its child's status. So the kernel never writes to such a page. The
//! results are copied there afterwards, by stores that trap like any other.

use crate::context::{Fault, copy};
use crate::locks::Machine;
use crate::pages::{self, table};
use crate::sys::{self, Apart, PAGE, local, me, pointer};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const SLOTS: usize = 64;
const SLOT_SIZE: usize = (1 << 20) + PAGE;

struct Pool {
    start: AtomicUsize,
    /// The thread that uses each slot, or 0.
    users: [AtomicUsize; SLOTS],
}

static POOL: Apart<Pool> = Apart(Pool {
    start: AtomicUsize::new(0),
    users: [const { AtomicUsize::new(0) }; SLOTS],
});

pub fn prepare(machine: &Machine) {
    // Relaxed: the roll call comes between this and every use.
    POOL.start
        .store(pages::map_own(machine, SLOTS * SLOT_SIZE), Relaxed);
}

/// Frees the slots that the calling thread has left behind by cancellation or `longjmp`.
pub fn free_all() {
    for user in &POOL.users {
        // Release pairs with the Acquire in `Buffers::reserve`.
        _ = user.compare_exchange(me(), 0, Release, Relaxed);
    }
}

/// Whether the kernel can write to these bytes directly, or will refuse to anyway.
pub fn needs_no_buffer(start: usize, len: usize) -> bool {
    let (bottom, top) = local().stack.get();
    start == 0 || len == 0 || (start >= bottom && start.saturating_add(len) <= top)
}

/// When the program gets what is in a buffer.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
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
}

#[derive(Clone, Copy, Default)]
struct Buffer {
    start: usize,
    programs: usize,
    len: usize,
    when: Return,
    /// The slot, or the size of a mapping of its own.
    home: Option<Result<usize, usize>>,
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
        if when == Return::IfChanged {
            // SAFETY: the buffer has room for two copies.
            unsafe { copy(start, *place, len).and_then(|()| copy(start + len, start, len)) }?;
        }
        *place = start;
        Ok(())
    }

    /// A buffer that is aligned as the program's is, which direct I/O needs.
    pub fn reserve(&mut self, programs: usize, len: usize, when: Return) -> Result<usize, Fault> {
        let copies = if when == Return::IfChanged { 2 } else { 1 };
        let size = len
            .checked_mul(copies)
            .and_then(|len| len.checked_add(PAGE))
            .ok_or(Fault)?;
        // Acquire pairs with the Release that frees the slot.
        let take = |user: &AtomicUsize| user.compare_exchange(0, me(), Acquire, Relaxed).is_ok();
        let (base, home) = match (size <= SLOT_SIZE)
            .then(|| POOL.users.iter().position(take))
            .flatten()
        {
            Some(slot) => (POOL.start.load(Relaxed) + slot * SLOT_SIZE, Ok(slot)),
            None => (
                usize::try_from(table::try_map(size, libc::MAP_PRIVATE)).map_err(|_| Fault)?,
                Err(size),
            ),
        };
        let start = base + programs % PAGE;
        self.buffers[self.len] = Buffer {
            start,
            programs,
            len,
            when,
            home: Some(home),
        };
        self.len += 1;
        Ok(start)
    }

    /// Hands the results of the call to the program, and frees the buffers.
    pub unsafe fn finish(&self, mut result: Result<isize, Fault>) -> Result<isize, Fault> {
        for buffer in &self.buffers[..self.len] {
            // SAFETY: the program asked for these bytes to be written, and the buffer is done with.
            unsafe {
                result = result.and_then(|value| {
                    copy(buffer.programs, buffer.start, buffer.due(value)).map(|()| value)
                });
                match buffer.home {
                    // Release pairs with the Acquire in `reserve`.
                    Some(Ok(slot)) => POOL.users[slot].store(0, Release),
                    Some(Err(size)) => {
                        _ = super::memory::unmap(
                            libc::SYS_munmap,
                            [sys::page_of(buffer.start), size, 0, 0, 0, 0],
                        )
                    }
                    None => {}
                }
            }
        }
        result
    }
}

impl Buffer {
    /// How many bytes go back to the program.
    fn due(&self, result: isize) -> usize {
        // SAFETY: a buffer of that kind holds two copies.
        let bytes = |start| unsafe { std::slice::from_raw_parts(pointer::<u8>(start), self.len) };
        match self.when {
            Return::IfChanged if bytes(self.start) != bytes(self.start + self.len) => self.len,
            Return::OnSuccess if result >= 0 => self.len,
            Return::Counted(unit) if result > 0 => self.len.min(result as usize * unit),
            _ => 0,
        }
    }
}
