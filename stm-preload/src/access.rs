//! Every instrumented load and store that misses the [`inline`](crate::inline) path comes here.
//!
//! [`announce`] says where an object's value is kept. Only a [`write`] that is neither on the stack
//! nor on a [`watched`] page goes to the engine without asking it.

use crate::checkpoint::Caller;
use crate::thread::Thread;
use crate::transaction::{Attempt, attempt};
use crate::{locals, watched, zombie};
use jungle_stm::Error;
use std::ops::Range;
use std::{ptr, slice};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
}

/// Who keeps an object's value until the commit.
enum Place {
    /// The engine.
    Shared,
    /// The object itself, which is on the thread's stack.
    InPlace,
}

/// Reads an unsigned integer of `SIZE` bytes.
pub unsafe extern "C" fn read<const SIZE: usize>(address: *const u8, caller: Caller) -> usize {
    attempt(caller, |thread| {
        let mut bytes = [0; size_of::<usize>()];
        // SAFETY: the ABI's promise.
        unsafe { load(thread, address, &mut bytes[..SIZE], caller) }?;
        Ok(usize::from_le_bytes(bytes))
    })
}

/// Writes the low `SIZE` bytes of `value`.
#[inline(always)]
pub unsafe extern "C" fn write<const SIZE: usize>(address: *mut u8, value: usize, caller: Caller) {
    let thread = Thread::current();
    // SAFETY: the ABI's promise.
    unsafe {
        if may_be_on_stack(thread, address.addr(), caller)
            || watched::may_contain(address.addr())
            // The slow path meets the same error, and deals with it.
            || thread.engine().write_part(address, SIZE, value).is_err()
        {
            write_slowly::<SIZE>(address, value, caller);
        }
    }
}

#[inline(never)]
unsafe extern "C" fn write_slowly<const SIZE: usize>(
    address: *mut u8,
    value: usize,
    caller: Caller,
) {
    // SAFETY: the ABI's promise.
    attempt(caller, |thread| unsafe {
        store(thread, address, &value.to_le_bytes()[..SIZE], caller)
    });
}

/// On a stack of the program's own making, such as a coroutine's, this says yes too often.
#[inline(always)]
fn may_be_on_stack(thread: &Thread, address: usize, caller: Caller) -> bool {
    address.wrapping_sub(caller.stack()) < thread.stack_top.get().wrapping_sub(caller.stack())
}

/// Reads up to a page of bytes at any alignment into `target`, which no transaction uses.
#[inline(always)]
pub unsafe fn load(
    thread: &Thread,
    address: *const u8,
    target: &mut [u8],
    caller: Caller,
) -> Attempt<()> {
    let len = target.len();
    // SAFETY: the caller's promise.
    unsafe {
        if let Place::InPlace = announce(thread, address.cast_mut(), len, Kind::Read, caller)? {
            ptr::copy(address, target.as_mut_ptr(), len);
            return Ok(());
        }
        let engine = thread.engine();
        let result = thread
            .speculation
            .run(engine, || match is_integer(address, len) {
                true => (engine.read_part(address, len))
                    .map(|value| target.copy_from_slice(&value.to_le_bytes()[..len])),
                false => engine.read_bytes(address, target),
            });
        check(address, result)
    }
}

/// Writes up to a page of bytes at any alignment.
#[inline(always)]
pub unsafe fn store(
    thread: &Thread,
    address: *mut u8,
    source: &[u8],
    caller: Caller,
) -> Attempt<()> {
    let len = source.len();
    // SAFETY: the caller's promise.
    unsafe {
        if let Place::InPlace = announce(thread, address, len, Kind::Write, caller)? {
            ptr::copy(source.as_ptr(), address, len);
            return Ok(());
        }
        if !is_integer(address, len) {
            return check(address, thread.engine().write_bytes(address, source));
        }
        let mut value = 0;
        slice::from_raw_parts_mut((&raw mut value).cast(), len).copy_from_slice(source);
        check(address, thread.engine().write_part(address, len, value))
    }
}

#[inline(always)]
fn is_integer(address: *const u8, len: usize) -> bool {
    matches!(len, 1 | 2 | 4 | 8) && address.addr().is_multiple_of(len)
}

/// An address that no object can have faults, as it would outside a transaction.
#[inline(always)]
fn check(address: *const u8, result: Result<(), Error>) -> Attempt<()> {
    if let Err(Error::NullAddress | Error::BadRange) = result {
        zombie::touch(address.addr());
    }
    Ok(result?)
}

/// Prepares for an access to one object, and says where its value is kept.
#[inline(always)]
unsafe fn announce(
    thread: &Thread,
    address: *mut u8,
    len: usize,
    kind: Kind,
    caller: Caller,
) -> Attempt<Place> {
    if is_in_callee(thread, address, caller) {
        if kind == Kind::Write {
            // SAFETY: the caller's promise.
            unsafe { save_in_callee(thread, address, len) };
        }
        return Ok(Place::InPlace);
    }
    let bytes = address.addr()..address.addr().wrapping_add(len);
    if may_be_on_stack(thread, bytes.start, caller)
        && (kind == Kind::Write || locals::is_owner(thread))
        && let Some(frame) = locals::frame_holding(thread, bytes.start)
    {
        if kind == Kind::Write {
            // SAFETY: the caller's promise.
            unsafe { save_local(thread, frame, address, len) }?;
        }
        return Ok(Place::InPlace);
    }
    if watched::may_overlap(&bytes) {
        locals::visit(thread, bytes)?;
    }
    Ok(Place::Shared)
}

/// Prepares for a write in place to the frame of the function that contains the transaction.
#[inline(never)]
unsafe fn save_local(
    thread: &Thread,
    frame: Range<usize>,
    address: *mut u8,
    len: usize,
) -> Attempt<()> {
    // SAFETY: the caller's promise.
    unsafe {
        if locals::own(thread, frame)? {
            // A visitor may have committed since the snapshot. Any read brings that up to date.
            thread.engine().read(&raw const NEVER_WRITTEN)?;
        }
        thread.logs().undo.save(address, len, false);
    }
    Ok(())
}

static NEVER_WRITTEN: usize = 0;

/// Whether the object is in a frame that ends before the transaction does.
#[inline(always)]
fn is_in_callee(thread: &Thread, address: *const u8, caller: Caller) -> bool {
    (caller.stack()..thread.outermost.get().stack).contains(&address.addr())
}

/// Only the cancel of an inner transaction can return to such a frame.
#[inline(always)]
unsafe fn save_in_callee(thread: &Thread, address: *mut u8, len: usize) {
    if thread.has_logs() {
        let mut logs = thread.logs();
        let innermost = logs.levels.last();
        if innermost.is_some_and(|level| address.addr() >= level.checkpoint.stack) {
            // SAFETY: the caller's promise.
            unsafe { logs.undo.save(address, len, true) };
        }
    }
}

/// Saves an object of the thread's own that the program is about to change with plain stores.
#[inline(always)]
pub unsafe fn save(thread: &Thread, address: *mut u8, len: usize, caller: Caller) -> Attempt<()> {
    // SAFETY: the caller's promise.
    unsafe {
        if is_in_callee(thread, address, caller) {
            save_in_callee(thread, address, len);
        } else if thread.engine().is_fresh(address)? {
            // The engine frees the block after an abort, so it has to be the one that restores it.
            let contents = slice::from_raw_parts(address, len).to_vec();
            thread.engine().write_bytes(address, &contents)?;
        } else {
            thread.logs().undo.save(address, len, false);
        }
    }
    Ok(())
}
