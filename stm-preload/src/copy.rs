//! `memcpy`, `memmove` and `memset`. In a name, `t` marks a transactional side and `n` a plain one.

use crate::access;
use crate::checkpoint::Caller;
use crate::transaction::attempt;
use std::mem::MaybeUninit;
use std::{ptr, slice};

/// How many bytes go through the engine at a time.
const CHUNK: usize = 256;

macro_rules! copies {
    ($function:path: $($form:literal),+) => {$(
        export!(concat!("_ITM_memcpy", $form) => $function, caller in "rcx");
        export!(concat!("_ITM_memmove", $form) => $function, caller in "rcx");
    )+};
}

copies!(copy::<false, true>: "RnWt", "RnWtaR", "RnWtaW");
copies!(copy::<true, false>: "RtWn", "RtaRWn", "RtaWWn");
copies!(copy::<true, true>: "RtWt", "RtWtaR", "RtWtaW");
copies!(copy::<true, true>: "RtaRWt", "RtaRWtaR", "RtaRWtaW");
copies!(copy::<true, true>: "RtaWWt", "RtaWWtaR", "RtaWWtaW");

/// The ranges may overlap.
unsafe extern "C" fn copy<const READS: bool, const WRITES: bool>(
    target: *mut u8,
    source: *const u8,
    len: usize,
    caller: Caller,
) -> *mut u8 {
    let is_backward = target.addr().wrapping_sub(source.addr()) < len;
    let mut buffer = [MaybeUninit::<u8>::uninit(); CHUNK];
    attempt(caller, |thread| {
        for done in (0..len).step_by(CHUNK) {
            let size = CHUNK.min(len - done);
            let offset = if is_backward { len - done - size } else { done };
            let (target, source) = (target.wrapping_add(offset), source.wrapping_add(offset));
            // SAFETY: the ABI's promise. The chunk is filled before it is read.
            unsafe {
                let chunk = slice::from_raw_parts_mut(buffer.as_mut_ptr().cast(), size);
                match READS {
                    true => access::load(thread, source, chunk, caller)?,
                    false => ptr::copy_nonoverlapping(source, chunk.as_mut_ptr(), size),
                }
                match WRITES {
                    true => access::store(thread, target, chunk, caller)?,
                    false => ptr::copy_nonoverlapping(chunk.as_ptr(), target, size),
                }
            }
        }
        Ok(())
    });
    target
}

export!("_ITM_memsetW" => fill, caller in "rcx");
export!("_ITM_memsetWaR" => fill, caller in "rcx");
export!("_ITM_memsetWaW" => fill, caller in "rcx");
unsafe extern "C" fn fill(target: *mut u8, byte: i32, len: usize, caller: Caller) -> *mut u8 {
    let buffer = [byte as u8; CHUNK];
    attempt(caller, |thread| {
        (0..len).step_by(CHUNK).try_for_each(|done| {
            let chunk = &buffer[..CHUNK.min(len - done)];
            // SAFETY: the ABI's promise.
            unsafe { access::store(thread, target.wrapping_add(done), chunk, caller) }
        })
    });
    target
}
