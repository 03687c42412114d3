//! C++ exceptions that are thrown and caught inside transactions.
//!
//! An exception object is a private block, written in place, where the unwinder can read it. Its
//! destructor is not transactional code, so an exception whose handler has finished lives on until
//! the commit, and is destroyed then. A rollback frees it without its destructor, since all that
//! its constructor did is undone, and puts the C++ runtime's state back.

use crate::actions::{self, Action};
use crate::alloc;
use crate::checkpoint::Caller;
use crate::cxx::Function;
use crate::thread::Thread;
use crate::transaction::{self, attempt};
use jungle_stm::raw;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;

type Cleanup = unsafe extern "C" fn(c_int, *mut Header);

/// `_Unwind_Exception` of the Itanium C++ ABI. The thrown object follows it.
#[repr(C, align(16))]
pub struct Header {
    class: u64,
    /// Destroys and frees the exception.
    cleanup: Option<Cleanup>,
    /// The unwinder's own words. The first is 0 unless the unwinding is forced, as it is when a
    /// thread exits or is cancelled.
    unwinder: [usize; 2],
}

/// `__cxa_eh_globals` of the same.
#[repr(C)]
struct Globals {
    /// The exception of the innermost handler.
    caught: *mut Exception,
    uncaught: u32,
}

/// libstdc++'s `__cxa_exception`. Of a foreign exception, only the header is there.
#[repr(C)]
struct Exception {
    before: [usize; 5],
    /// How many handlers have it, negated while it is being rethrown.
    handlers: c_int,
    after: [usize; 4],
    header: Header,
}

/// The class of libstdc++'s exceptions, above a byte that tells their kind.
const GNU_CXX: u64 = u64::from_be_bytes(*b"\0GNUCC++");

/// The reason that a finished handler gives the cleanup: `_URC_FOREIGN_EXCEPTION_CAUGHT`.
const CAUGHT: c_int = 1;

/// The thread's `std::uncaught_exceptions()`.
pub struct Uncaught {
    /// Null while the program has no C++ runtime.
    globals: Cell<*mut Globals>,
    /// Its value when the outermost transaction began.
    pub at_start: Cell<u32>,
}

impl Uncaught {
    /// Finds the counter, if the program started with a C++ runtime.
    pub fn attach(&self) {
        if Function::GetGlobals.is_linked() {
            self.find();
        }
    }

    fn find(&self) {
        // SAFETY: this is the function's signature, and it returns the thread's own state.
        let globals = unsafe { Function::GetGlobals.get::<extern "C" fn() -> *mut Globals>()() };
        self.globals.set(globals);
    }

    #[inline(always)]
    pub fn get(&self) -> u32 {
        // SAFETY: the counter is the thread's own.
        unsafe { self.globals.get().as_ref() }.map_or(0, |globals| globals.uncaught)
    }

    /// Takes back the throws of a transaction that began with this count, once its handlers have ended.
    pub fn restore(&self, count: u32) {
        // SAFETY: as above.
        let Some(globals) = (unsafe { self.globals.get().as_mut() }) else {
            return;
        };
        globals.uncaught = count;
        let caught = globals.caught;
        // With nothing in flight, the exception of a handler around the transaction is not either.
        // SAFETY: an exception lives as long as its handler, and its class tells its layout.
        unsafe {
            if count == 0 && !caught.is_null() && (*caught).header.class >> 8 == GNU_CXX {
                (*caught).handlers = (*caught).handlers.abs();
            }
        }
    }
}

/// A handler that began in the transaction.
#[derive(Clone, Copy)]
pub struct Catch {
    header: *mut Header,
    /// The exception's own cleanup, if this handler was the one to replace it by [`postpone`].
    cleanup: Option<Cleanup>,
    /// Whether the transaction allocated the exception.
    is_fresh: bool,
    is_open: bool,
}

/// Stands in for an exception's cleanup, and notes that it is due.
unsafe extern "C" fn postpone(_: c_int, header: *mut Header) {
    // SAFETY: the C++ runtime passes the exception.
    unsafe { (*header).cleanup = None };
}

impl Catch {
    /// Gives the exception its cleanup back, and runs that if it is due and wanted.
    unsafe fn finish(self, may_destroy: bool) {
        let Some(cleanup) = self.cleanup else { return };
        // SAFETY: the exception cannot have been freed without its cleanup.
        unsafe {
            if (*self.header).cleanup.replace(cleanup).is_none() && may_destroy {
                cleanup(CAUGHT, self.header);
            }
        }
    }

    /// The transaction has committed.
    pub unsafe fn commit(self) {
        // SAFETY: the caller's promise.
        unsafe { self.finish(true) };
    }

    /// The transaction was rolled back, and so were all later handlers.
    pub unsafe fn undo(self) {
        // SAFETY: the caller's promise, so this is the innermost handler if it is open.
        unsafe {
            if self.is_open {
                Function::EndCatch.get::<extern "C" fn()>()();
            }
            self.finish(!self.is_fresh);
        }
    }
}

export!("_ITM_cxa_allocate_exception" => allocate);
extern "C" fn allocate(size: usize) -> *mut c_void {
    let uncaught = &Thread::in_transaction().uncaught;
    if uncaught.globals.get().is_null() {
        uncaught.find();
        uncaught.at_start.set(uncaught.get());
    }
    // SAFETY: this is the function's signature, and it returns a new block or ends the program.
    unsafe {
        let object = Function::AllocateException.get::<extern "C" fn(usize) -> *mut c_void>()(size);
        alloc::adopt(object, size, Some(Function::FreeException));
        object
    }
}

export!("_ITM_cxa_free_exception", "LIBITM_1.1" => free);
extern "C" fn free(object: *mut c_void) {
    alloc::free_at_commit(object, 0, Some(Function::FreeException));
}

// The assembly jumps to `__cxa_throw`, so that there is no Rust frame to unwind through.
export_asm!("_ITM_cxa_throw", [
    "push rdi", "push rsi", "push rdx", ".cfi_adjust_cfa_offset 24",
    "mov edi, {throw}", "call {address}",
    "pop rdx", "pop rsi", "pop rdi", ".cfi_adjust_cfa_offset -24",
    "jmp rax",
], throw = const Function::Throw as u32, address = sym Function::address);

export!("_ITM_cxa_begin_catch" => begin_catch);
unsafe extern "C" fn begin_catch(header: *mut Header) -> *mut c_void {
    let object = header.wrapping_add(1).cast();
    let is_its_allocation =
        |action: &Action| matches!(action, Action::Allocated(block) if block.address == object);
    let is_fresh = (Thread::in_transaction().logs().actions.iter().rev()).any(is_its_allocation);
    // SAFETY: the unwinder passes the exception, and this is the function's signature.
    unsafe {
        let cleanup = ((*header).cleanup.replace(postpone))
            .filter(|&cleanup| !ptr::fn_addr_eq(cleanup, postpone as Cleanup));
        actions::add(Action::Caught(Catch {
            header,
            cleanup,
            is_fresh,
            is_open: true,
        }));
        Function::BeginCatch.get::<extern "C" fn(*mut Header) -> *mut c_void>()(header)
    }
}

export!("_ITM_cxa_end_catch" => end_catch);
unsafe extern "C" fn end_catch() {
    for action in Thread::in_transaction().logs().actions.iter_mut().rev() {
        if let Action::Caught(Catch {
            is_open: is_open @ true,
            ..
        }) = action
        {
            *is_open = false;
            break;
        }
    }
    // SAFETY: this is its signature. It runs no destructor, so it cannot throw.
    unsafe { Function::EndCatch.get::<extern "C" fn()>()() };
}

export!("_ITM_commitTransactionEH" => commit_while_unwinding, caller in "rsi");
/// An exception leaves the transaction. If that has to run again, the rollback swallows it.
unsafe extern "C" fn commit_while_unwinding(header: *mut Header, caller: Caller) {
    attempt(caller, |thread| {
        let result = transaction::try_commit(thread);
        if result.is_ok() || header.is_null() {
            return result;
        }
        // SAFETY: the unwinder passes the exception.
        unsafe {
            if (*header).unwinder[0] != 0 && raw::current().is_none() {
                // Nothing may stop a thread's exit, so there is no further attempt.
                transaction::roll_back(thread);
                return Ok(());
            }
            begin_catch(header);
        }
        result
    });
}
