//! The tables that map a function to its transactional clone, for calls through pointers.

use crate::checkpoint::Caller;
use crate::fork::Lock;
use crate::thread::Thread;
use crate::transaction::{attempt, become_serial};
use crate::{peers, report};
use std::ffi::c_void;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, slice};

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Entry {
    original: usize,
    clone: usize,
}

struct Table {
    /// The address under which it was registered.
    key: usize,
    /// Sorted by the original.
    entries: Vec<Entry>,
}

static TABLES: Lock<Vec<Table>> = Lock::new(Vec::new());

/// Counts the removals of tables. Relaxed: whatever hands a thread a pointer into a library that
/// was loaded in the place of another orders that removal too.
static REMOVALS: AtomicUsize = AtomicUsize::new(0);

const CACHED: usize = 32;

/// The clones that one thread has found lately.
#[derive(Default)]
pub struct Cache {
    removals: usize,
    entries: [Entry; CACHED],
}

impl Cache {
    #[inline(always)]
    fn find(&mut self, original: usize) -> Option<usize> {
        let slot = (original >> 4 ^ original >> 9) % CACHED;
        let entry = self.entries[slot];
        if entry.original == original && entry.clone != 0 && self.removals == REMOVALS.load(Relaxed)
        {
            return Some(entry.clone);
        }
        self.search(original, slot)
    }

    #[cold]
    fn search(&mut self, original: usize, slot: usize) -> Option<usize> {
        let tables = TABLES.read();
        let removals = REMOVALS.load(Relaxed);
        if mem::replace(&mut self.removals, removals) != removals {
            self.entries = Default::default();
        }
        self.entries[slot] = tables.iter().find_map(|Table { entries, .. }| {
            let index = entries.binary_search_by_key(&original, |entry| entry.original);
            Some(entries[index.ok()?])
        })?;
        Some(self.entries[slot].clone)
    }
}

export!("_ITM_registerTMCloneTable" => register);
unsafe extern "C" fn register(table: *const Entry, len: usize) {
    if len == 0 {
        return;
    }
    // SAFETY: the ABI's promise.
    let mut entries = unsafe { slice::from_raw_parts(table, len) }.to_vec();
    entries.sort_unstable_by_key(|entry| entry.original);
    let mut tables = TABLES.write();
    tables.push(Table {
        key: table.addr(),
        entries,
    });
}

export!("_ITM_deregisterTMCloneTable" => deregister);
extern "C" fn deregister(table: *const c_void) {
    // The program's own code stays mapped, and other threads may use it while the program exits.
    if is_in_program(table) {
        return;
    }
    // A doomed transaction may still be about to call into the library, or be running in it.
    if !Thread::current().is_in_transaction() {
        peers::await_running_transactions();
    }
    let mut tables = TABLES.write();
    tables.retain(|registered| registered.key != table.addr());
    REMOVALS.fetch_add(1, Relaxed);
}

/// Runs in the child of a `fork`. The tables are whole, unless the loader's own are not.
pub unsafe fn unlock() {
    // SAFETY: the caller's promise.
    unsafe { TABLES.reset(mem::take) };
}

fn is_in_program(address: *const c_void) -> bool {
    let object_of = |address| {
        // SAFETY: `dladdr` only fills in the structure.
        unsafe {
            let mut info: libc::Dl_info = mem::zeroed();
            (libc::dladdr(address, &mut info) != 0).then_some(info.dli_fbase)
        }
    };
    // SAFETY: `getauxval` has no preconditions.
    let program = object_of(unsafe { libc::getauxval(libc::AT_PHDR) } as *const c_void);
    program.is_some() && object_of(address) == program
}

export!("_ITM_getTMCloneSafe" => clone_of_safe);
extern "C" fn clone_of_safe(function: usize) -> usize {
    let clone = Thread::current().peek_logs().clones.find(function);
    clone.unwrap_or_else(|| no_clone(function))
}

#[cold]
fn no_clone(function: usize) -> ! {
    report::fatal(format_args!(
        "a transaction called the function at {function:#x}, which has no transactional clone\n  \
         declare it transaction_safe and compile it with -fgnu-tm"
    ))
}

export!("_ITM_getTMCloneOrIrrevocable" => clone_or_original, caller in "rsi");
extern "C" fn clone_or_original(function: usize, caller: Caller) -> usize {
    let clone = Thread::current().peek_logs().clones.find(function);
    clone.unwrap_or_else(|| {
        attempt(caller, become_serial);
        function
    })
}
