//! Everything that ties Jungle to Linux and ELF, and its few lines of x86-64 code.

use crate::{Error, Result};
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// Reserves zeroed memory, which takes up no real memory until it is written.
pub fn reserve(bytes: usize) -> Result<*mut u8> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new anonymous mapping touches no existing memory.
    unsafe {
        let memory = libc::mmap(
            ptr::null_mut(),
            bytes,
            libc::PROT_READ | libc::PROT_WRITE,
            flags,
            -1,
            0,
        );
        if memory == libc::MAP_FAILED {
            return Err(Error::OutOfMemory);
        }
        // One written record must not cost a huge page.
        libc::madvise(memory, bytes, libc::MADV_NOHUGEPAGE);
        Ok(memory.cast())
    }
}

/// Gives back what [`reserve`] returned.
///
/// # Safety
///
/// Nothing uses the memory any more.
pub unsafe fn unreserve(memory: *mut u8, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(memory.cast(), bytes) };
}

/// The usable size of a block from `malloc`.
///
/// # Safety
///
/// The block is allocated.
pub unsafe fn block_size(block: *mut u8) -> usize {
    // SAFETY: the caller's promise.
    unsafe { libc::malloc_usable_size(block.cast()) }
}

/// How many processors the process may run on, or `usize::MAX` if that is not known.
pub fn processors() -> usize {
    // SAFETY: zeroes are a valid set, and the call only writes it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        match libc::sched_getaffinity(libc::getpid(), size_of_val(&set), &mut set) {
            0 => libc::CPU_COUNT(&set) as usize,
            _ => usize::MAX,
        }
    }
}

/// Monotonic time in nanoseconds.
#[inline]
pub fn now() -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Calls `futex` on the low half of the word. That is no cancellation point, unlike `nanosleep`,
/// so `pthread_cancel` never unwinds through Rust. It leaves the program's `errno` alone.
fn futex(word: &AtomicUsize, operation: c_int, value: u32, time: *const libc::timespec) {
    let low_half = word
        .as_ptr()
        .cast::<u32>()
        .wrapping_add(usize::from(cfg!(target_endian = "big")));
    // SAFETY: the kernel only reads the word and the time.
    unsafe {
        let errno = *libc::__errno_location();
        libc::syscall(
            libc::SYS_futex,
            low_half,
            operation | libc::FUTEX_PRIVATE_FLAG,
            value,
            time,
            0usize,
            u32::MAX,
        );
        *libc::__errno_location() = errno;
    }
}

/// Sleeps, if the word holds `seen`, until [`wake_all`], a signal or the deadline.
pub fn sleep_while(word: &AtomicUsize, seen: usize, deadline: Option<u64>) {
    let time = deadline.map(|at| libc::timespec {
        tv_sec: (at / 1_000_000_000) as _,
        tv_nsec: (at % 1_000_000_000) as _,
    });
    futex(
        word,
        libc::FUTEX_WAIT_BITSET,
        seen as u32,
        time.as_ref().map_or(ptr::null(), ptr::from_ref),
    );
}

/// Wakes all who sleep on the word.
pub fn wake_all(word: &AtomicUsize) {
    futex(word, libc::FUTEX_WAKE, i32::MAX as u32, ptr::null());
}

/// Runs code that may reach a cancellation point: I/O, or a thread's first `HashMap`. A pending
/// `pthread_cancel` must not unwind through Rust, so it waits for the next such point after this.
pub fn without_cancellation<R>(run: impl FnOnce() -> R) -> R {
    const PTHREAD_CANCEL_DISABLE: c_int = 1;
    unsafe extern "C" {
        safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
    }
    let mut state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut state);
    let result = run();
    pthread_setcancelstate(state, &mut state);
    result
}

/// It leaves the program's `errno` alone.
fn membarrier_command(command: c_int) -> libc::c_long {
    // SAFETY: the call takes no pointers.
    unsafe {
        let errno = *libc::__errno_location();
        let result = libc::syscall(libc::SYS_membarrier, command, 0, 0);
        *libc::__errno_location() = errno;
        result
    }
}

/// Whether [`membarrier`] works here.
pub fn has_membarrier() -> bool {
    let offered = membarrier_command(libc::MEMBARRIER_CMD_QUERY);
    offered > 0 && offered & libc::c_long::from(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0
}

/// Prepares for [`membarrier`]. With several threads, the first call takes milliseconds.
pub fn register_membarrier() -> bool {
    membarrier_command(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0
}

/// Runs a full fence on every thread of the process. Returns false if the kernel refuses.
pub fn membarrier() -> bool {
    let fence = || membarrier_command(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) == 0;
    fence() || (register_membarrier() && fence())
}

/// Registering for [`membarrier`] is free while the process has one thread, so that is done on loading.
#[used]
#[unsafe(link_section = ".init_array")]
static REGISTER_EARLY: extern "C" fn() = {
    extern "C" fn register() {
        // SAFETY: where glibc has this symbol, it is a byte that is not 0 while there is one thread.
        unsafe {
            match libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()) {
                flag if flag.is_null() => _ = libc::dlerror(),
                flag if *flag.cast::<u8>() == 0 => {}
                _ => _ = register_membarrier(),
            }
        }
    }
    register
};

// An ELF note leads to this object's anchor, so that another copy of Jungle finds it even in an
// executable that exports no symbols. The note's name and layout must never change.
std::arch::global_asm!(
    ".pushsection .note.jungle, \"a\", \"note\"",
    ".balign 4",
    ".long 7, 4, 1",
    ".asciz \"Jungle\"",
    ".balign 4",
    ".long jungle_stm_anchor - .",
    ".popsection",
    ".pushsection .bss.jungle_stm_anchor, \"aw\", \"nobits\"",
    ".balign 8",
    ".globl jungle_stm_anchor",
    ".hidden jungle_stm_anchor",
    "jungle_stm_anchor: .zero 8",
    ".popsection",
    ".pushsection .tbss.jungle_stm_thread, \"awT\", \"nobits\"",
    ".balign 8",
    ".globl jungle_stm_thread",
    ".hidden jungle_stm_thread",
    "jungle_stm_thread: .zero 8",
    ".popsection",
);

unsafe extern "C" {
    safe static jungle_stm_anchor: AtomicPtr<c_void>;
}

/// The anchor of the first copy of Jungle in this process, which all copies agree on. That copy
/// and this one stay loaded from now on.
pub fn first_anchor() -> &'static AtomicPtr<c_void> {
    let mut first = ptr::from_ref(&jungle_stm_anchor);
    // SAFETY: the callback gets the pointer to `first` that it expects.
    unsafe { libc::dl_iterate_phdr(Some(find_anchor), (&raw mut first).cast()) };
    keep_loaded(first.cast());
    keep_loaded(ptr::from_ref(&jungle_stm_anchor).cast());
    // SAFETY: the anchor lies in an object that stays loaded.
    unsafe { &*first }
}

unsafe extern "C" fn find_anchor(
    object: *mut libc::dl_phdr_info,
    _: usize,
    found: *mut c_void,
) -> c_int {
    const HEADER: [u32; 5] = [
        7,
        4,
        1,
        u32::from_ne_bytes(*b"Jung"),
        u32::from_ne_bytes(*b"le\0\0"),
    ];
    // SAFETY: the loader describes a mapped object, whose note segments are readable words.
    unsafe {
        let object = &*object;
        let segments = std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
        for segment in segments
            .iter()
            .filter(|segment| segment.p_type == libc::PT_NOTE && segment.p_align >= 4)
        {
            let start = ptr::with_exposed_provenance::<u32>(
                object.dlpi_addr.wrapping_add(segment.p_vaddr) as usize,
            );
            let words = std::slice::from_raw_parts(start, segment.p_memsz as usize / 4);
            if let Some(note) = words.windows(6).find(|note| note[..5] == HEADER) {
                let anchor = ptr::from_ref(&note[5])
                    .addr()
                    .wrapping_add_signed(note[5] as i32 as isize);
                found
                    .cast::<*const c_void>()
                    .write(ptr::with_exposed_provenance(anchor));
                return 1;
            }
        }
    }
    0
}

/// Makes `dlclose` leave the shared object that holds this address in place.
fn keep_loaded(address: *const c_void) {
    // SAFETY: `dladdr` fills in the structure, and `RTLD_NOLOAD` loads and runs nothing.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        if libc::dladdr(address, &mut info) != 0 && libc::dlopen(info.dli_fname, flags).is_null() {
            // The executable itself, which stays anyway.
            libc::dlerror();
        }
    }
}

/// Starts to fetch a cache line for writing, where the processor can be asked to.
#[inline(always)]
pub fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch changes nothing, and is a no-op on processors that lack this one.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nomem, nostack, preserves_flags));
    }
    _ = address;
}

/// A number that no other running thread has, or a constant where there is no cheap one. The C header has a
/// copy of this.
#[inline(always)]
pub fn thread_pointer() -> usize {
    #[cfg(target_arch = "x86_64")]
    {
        let pointer;
        // SAFETY: the first word of the thread's control block holds its own address.
        unsafe {
            std::arch::asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(pure, nomem, nostack, preserves_flags))
        };
        pointer
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        1 << 63
    }
}

/// A thread-local pointer. In a shared library Rust's own would cost a function call, so on
/// x86-64 this one uses the initial-exec model.
#[inline(always)]
pub fn thread_slot() -> *mut *mut c_void {
    #[cfg(target_arch = "x86_64")]
    {
        let offset: usize;
        // SAFETY: the loader has put the variable's offset from the thread pointer there.
        unsafe {
            std::arch::asm!(
                "mov {}, qword ptr [rip + jungle_stm_thread@GOTTPOFF]",
                out(reg) offset,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        ptr::with_exposed_provenance_mut(thread_pointer().wrapping_add(offset))
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        thread_local!(static SLOT: std::cell::Cell<*mut c_void> = const { std::cell::Cell::new(ptr::null_mut()) });
        SLOT.with(std::cell::Cell::as_ptr)
    }
}
