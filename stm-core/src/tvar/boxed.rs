//! Words that own a box, or are 0.

use crate::Result;
use crate::embed::defer_drop;
use crate::process::support::destroy_box;
use crate::raw::{Handle, Hook, Outcome};
use std::ptr::with_exposed_provenance_mut;

/// The word that owns a box with this value.
pub fn to_word<T>(value: T) -> usize {
    Box::into_raw(Box::new(value)).expose_provenance()
}

/// Takes the value out of the box that a word owned.
///
/// # Safety
///
/// The word came from `to_word::<T>`, and nobody can use its box any more.
pub unsafe fn from_word<T>(word: usize) -> Box<T> {
    // SAFETY: the caller's promise.
    unsafe { Box::from_raw(with_exposed_provenance_mut(word)) }
}

/// Lends the value that the transaction sees.
///
/// # Safety
///
/// The word outlives the transaction and is only written by [`write::<T>`]. Its own box outlives
/// the call.
#[inline]
pub unsafe fn read<T, R>(
    handle: Handle,
    word: *const usize,
    look: impl FnOnce(&T) -> R,
) -> Result<Option<R>> {
    // SAFETY: the caller's promise.
    let value = with_exposed_provenance_mut::<T>(unsafe { handle.read(word) }?);
    let _pin = handle.pin()?;
    // SAFETY: the box was the word's while the transaction was pinned, and so outlives the pin.
    Ok(unsafe { value.as_ref() }.map(look))
}

/// Replaces the value. The old box is dropped if the transaction commits, and else the new one.
///
/// # Safety
///
/// The word outlives the transaction, is only written by this, and keeps its box until then.
#[inline]
pub unsafe fn write<T: Send + 'static>(
    handle: Handle,
    word: *mut usize,
    value: Option<T>,
) -> Result<()> {
    unsafe fn drop_if_aborted<T: 'static>([new, _]: [usize; 2], outcome: Outcome) {
        if outcome == Outcome::Aborted {
            // SAFETY: the box never reached the word. It waits, since `read` may have lent it.
            unsafe { defer_drop(with_exposed_provenance_mut::<T>(new), size_of::<T>()) };
        }
    }
    // SAFETY: the caller's promises. Once the read has succeeded, a step can only fail by dooming
    // the level, which undoes the others.
    unsafe {
        let (old, new) = (handle.read(word)?, value.map_or(0, to_word));
        if new != 0 {
            let (call, data) = (drop_if_aborted::<T>, [new, 0]);
            let hooked = handle.on_end(Hook { call, data });
            hooked.inspect_err(|_| drop(from_word::<T>(new)))?;
        }
        handle.write(word, new)?;
        match old {
            0 => Ok(()),
            _ => handle.retire(destroy_box::<T>, old, size_of::<T>()),
        }
    }
}
