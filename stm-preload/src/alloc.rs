//! `malloc`, `calloc`, `free`, `new` and `delete`.
//!
//! A new block is private to its transaction and written in place, so the compiler may mix plain
//! and instrumented accesses to it. A rollback frees it. Freeing waits for the commit.

use crate::actions::{self, Action};
use crate::cxx::{self, Function};
use crate::report::OrFatal;
use crate::thread::Thread;
use jungle_stm::raw;
use std::ffi::c_void;
use std::ptr;

/// A block, and how to give it back.
#[derive(Clone, Copy)]
pub struct Block {
    pub address: *mut c_void,
    /// `free` if there is none.
    pub delete: Option<Function>,
    /// For the forms of `delete` that take it.
    pub size: usize,
}

impl Block {
    /// Frees the block, which nobody uses any more.
    pub unsafe fn free_now(self) {
        static NOTHROW: u8 = 0;
        type Delete = unsafe extern "C" fn(*mut c_void, usize);
        let second = match self.delete {
            Some(Function::DeleteSized) => self.size,
            _ => (&raw const NOTHROW).expose_provenance(),
        };
        // SAFETY: the caller's promise. The forms that take one argument ignore the second.
        unsafe {
            match self.delete {
                Some(delete) => delete.get::<Delete>()(self.address, second),
                None => libc::free(self.address),
            }
        }
    }

    /// Frees a block that a commit has unlinked.
    ///
    /// Doomed transactions of the C API may still read it, so it waits for them. Only a program's
    /// own `operator delete` is called at once, since the program can tell when and where it runs.
    pub unsafe fn free_unlinked(self) {
        unsafe fn free(address: usize) {
            // SAFETY: the promise made to `free_unlinked`.
            unsafe { libc::free(ptr::with_exposed_provenance_mut(address)) };
        }
        let is_from_malloc = match self.delete {
            None => true,
            Some(Function::FreeException) => false,
            Some(_) => cxx::delete_is_free(),
        };
        // SAFETY: the caller's promise.
        unsafe {
            if !is_from_malloc {
                return self.free_now();
            }
            let size = libc::malloc_usable_size(self.address);
            let address = self.address.expose_provenance();
            raw::retire_unlinked(free, address, size).or_fatal("cannot free a block");
        }
    }
}

export!("_ITM_malloc" => malloc);
extern "C" fn malloc(size: usize) -> *mut c_void {
    let thread = Thread::current();
    if !thread.is_in_transaction() {
        // SAFETY: `malloc` has no preconditions.
        return unsafe { libc::malloc(size) };
    }
    (thread.engine().malloc(size)).map_or(ptr::null_mut(), |block| block.as_ptr().cast())
}

export!("_ITM_calloc" => calloc);
extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    // SAFETY: `calloc` has no preconditions.
    let address = unsafe { libc::calloc(count, size) };
    if Thread::current().is_in_transaction() && !address.is_null() {
        // SAFETY: the block is new.
        unsafe { adopt(address, count * size, None) };
    }
    address
}

export!("_ITM_free" => free);
unsafe extern "C" fn free(address: *mut c_void) {
    match Thread::current().is_in_transaction() {
        true => free_at_commit(address, 0, None),
        // SAFETY: the ABI's promise.
        false => unsafe { libc::free(address) },
    }
}

/// Makes a new block private to the transaction.
pub unsafe fn adopt(address: *mut c_void, size: usize, delete: Option<Function>) {
    let engine = Thread::in_transaction().engine();
    // SAFETY: the caller's promise, and the action runs after the engine's abort.
    unsafe { engine.adopt(address.cast(), size) }.or_fatal("cannot allocate in a transaction");
    actions::add(Action::Allocated(Block {
        address,
        delete,
        size,
    }));
}

pub fn free_at_commit(address: *mut c_void, size: usize, delete: Option<Function>) {
    if !address.is_null() {
        actions::add(Action::Freed(Block {
            address,
            delete,
            size,
        }));
    }
}

/// `operator new` may throw, so the assembly calls it, with no Rust frame to unwind through.
macro_rules! new {
    ($name:literal, $new:ident, $delete:ident) => {
        export_asm!($name, [
            "push rdi", "push rsi", "push rax", ".cfi_adjust_cfa_offset 24",
            "mov edi, {new}", "call {address}",
            "mov rdi, [rsp + 16]", "mov rsi, [rsp + 8]", "call rax",
            "mov rdi, rax", "mov rsi, [rsp + 16]", "mov edx, {delete}",
            "add rsp, 24", ".cfi_adjust_cfa_offset -24",
            "jmp {finish}",
        ],
            new = const Function::$new as u32,
            delete = const Function::$delete as u32,
            address = sym Function::address,
            finish = sym finish_new,
        );
    };
}

new!("_ZGTtnwm", New, Delete);
new!("_ZGTtnam", NewArray, DeleteArray);
new!("_ZGTtnwmRKSt9nothrow_t", NewNothrow, DeleteNothrow);
new!(
    "_ZGTtnamRKSt9nothrow_t",
    NewArrayNothrow,
    DeleteArrayNothrow
);

unsafe extern "C" fn finish_new(
    address: *mut c_void,
    size: usize,
    delete: Function,
) -> *mut c_void {
    if !address.is_null() {
        // SAFETY: the block is new.
        unsafe { adopt(address, size, Some(delete)) };
    }
    address
}

macro_rules! delete {
    ($name:literal, $version:literal, $delete:ident) => {
        export_asm!($name, $version, ["mov edx, {}", "jmp {}"],
            const Function::$delete as u32, sym delete);
    };
}

delete!("_ZGTtdlPv", "LIBITM_1.0", Delete);
delete!("_ZGTtdaPv", "LIBITM_1.0", DeleteArray);
delete!("_ZGTtdlPvRKSt9nothrow_t", "LIBITM_1.0", DeleteNothrow);
delete!("_ZGTtdaPvRKSt9nothrow_t", "LIBITM_1.0", DeleteArrayNothrow);
delete!("_ZGTtdlPvm", "LIBITM_1.1", DeleteSized);
// The C++ runtime has no form that is both sized and nothrow.
delete!("_ZGTtdlPvmRKSt9nothrow_t", "LIBITM_1.1", DeleteSized);

/// `size` only means something for the sized forms.
extern "C" fn delete(address: *mut c_void, size: usize, delete: Function) {
    free_at_commit(address, size, Some(delete));
}
