//! Surviving a doomed transaction's load from memory that is no longer mapped.
//!
//! A program may unmap a block straight after the commit that unlinked it. No commit waits for
//! readers, and the engine validates after it has loaded, so a doomed reader can make one load
//! from the block. The fault handler steps over that load. The engine then finds the conflict and
//! throws the value away. If it finds none, the fault was the program's own, and is made again.

use crate::inline;
use crate::thread::Thread;
use jungle_stm::raw::Handle;
use jungle_stm::{Engine, Error, Result};
use std::arch::asm;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicUsize, compiler_fence};

/// Values of [`Speculation::state`]. Any other is the complement of the address that faulted.
const OFF: usize = 0;
const ON: usize = 1;

/// Shared between a thread and its signal handler only, so compiler fences order it.
pub struct Speculation {
    state: AtomicUsize,
}

impl Speculation {
    /// Runs a read of the engine until it fails or has loaded real values.
    #[inline(always)]
    pub fn run(&self, engine: Handle, mut read: impl FnMut() -> Result<()>) -> Result<()> {
        loop {
            self.state.store(ON, Relaxed);
            compiler_fence(SeqCst);
            let result = read();
            compiler_fence(SeqCst);
            let state = self.state.load(Relaxed);
            self.state.store(OFF, Relaxed);
            if state == ON || result.is_err() {
                return result;
            }
            fault_again(engine, !state)?;
        }
    }
}

/// Gives the program a fault of its own. Its handler may map the page and return.
#[cold]
fn fault_again(engine: Handle, address: usize) -> Result<()> {
    touch(address);
    // Only the `records` engine is sure to keep no copy of the value that was not loaded.
    let is_records = jungle_stm::config().is_ok_and(|config| config.engine() == Engine::Records);
    match is_records || engine.is_irrevocable()? {
        true => Ok(()),
        false => Err(Error::Conflict),
    }
}

/// Loads from an address, so that the program gets the fault if there is one.
#[cold]
pub fn touch(address: usize) {
    // SAFETY: the load has no effect but the fault.
    unsafe { asm!("cmp byte ptr [{}], 0", in(reg) address, options(nostack, readonly)) };
}

/// Deals with the signal and returns true, or leaves it to the program. This is async-signal-safe.
pub fn skip_speculative_load(info: &libc::siginfo_t, context: &mut libc::ucontext_t) -> bool {
    let state = &Thread::current().speculation.state;
    let registers = &mut context.uc_mcontext.gregs;
    let instruction = std::ptr::with_exposed_provenance(registers[libc::REG_RIP as usize] as usize);
    let is_fault = info.si_code > 0;
    if !is_fault || !is_own_code(instruction) {
        return false;
    }
    if state.load(Relaxed) == OFF {
        // SAFETY: the processor has just fetched this instruction.
        return unsafe { inline::miss(instruction, registers) };
    }
    // SAFETY: as above.
    let Some(length) = (unsafe { length_of_word_load(instruction) }) else {
        return false;
    };
    if state.load(Relaxed) == ON {
        // SAFETY: every fault comes with an address.
        state.store(!unsafe { info.si_addr() }.addr(), Relaxed);
    }
    registers[libc::REG_RIP as usize] += length;
    true
}

/// A signal handler of the program may have interrupted the read, and have a fault of its own.
fn is_own_code(instruction: *const u8) -> bool {
    unsafe extern "C" {
        // The linker's marks for the start of this library and the end of its code.
        static __ehdr_start: u8;
        static _etext: u8;
    }
    (&raw const __ehdr_start..&raw const _etext).contains(&instruction)
}

/// The length of the instruction if it is `mov r64, m64`, as an atomic load of a word is.
unsafe fn length_of_word_load(instruction: *const u8) -> Option<i64> {
    // SAFETY: the bytes before each one that is read show that the instruction includes it.
    let byte = |index| unsafe { instruction.add(index).read() };
    if byte(0) & 0xf8 != 0x48 || byte(1) != 0x8b {
        return None;
    }
    let (mode, base) = (byte(2) >> 6, byte(2) & 7);
    let has_index_byte = base == 4;
    let base = if has_index_byte { byte(3) & 7 } else { base };
    let displacement = match (mode, base) {
        (0, 5) | (2, _) => 4,
        (1, _) => 1,
        _ => 0,
    };
    Some(3 + i64::from(has_index_byte) + displacement)
}
