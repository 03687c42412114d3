//! Everything that ties Jungle to Linux and ELF, and its few lines of x86-64 code.

mod anchor;
mod membarrier;

pub use anchor::first_anchor;
pub use membarrier::{has_membarrier, membarrier, register_membarrier};

use crate::{Error, Result};
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::AtomicUsize;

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

std::arch::global_asm!(
    ".pushsection .tbss.jungle_stm_thread, \"awT\", \"nobits\"",
    ".balign 8",
    ".globl jungle_stm_thread",
    ".hidden jungle_stm_thread",
    "jungle_stm_thread: .zero 8",
    ".popsection",
);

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
