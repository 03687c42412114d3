//! The guard's own way into the kernel, its thread-local state, and its messages.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::ops::{Deref, Range};
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

pub const PAGE: usize = 4096;

/// The arguments of a system call.
pub type Args = [usize; 6];

/// Gives a static pages of its own, so that no guarded variable can lie beside it.
#[repr(align(4096))]
pub struct Apart<T>(pub T);

impl<T> Deref for Apart<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// A thread's state. It starts as zeros.
#[repr(C, align(16))]
pub struct Local {
    /// Where the thread goes on after `jungle_guard_clone`, which expects this first.
    pub resume: Cell<usize>,
    /// How many of the guard's locks the thread holds or waits for.
    pub locks: Cell<usize>,
    /// The signals that were put off until it holds none.
    /// Relaxed: it is atomic only against the thread's own handlers.
    pub deferred: AtomicU64,
    /// Whether a handler of the program's has interrupted a transaction that has a reservation.
    pub has_interrupted_reservation: Cell<bool>,
    /// Those of the guard's signals that the program believes to be blocked.
    pub blocked: Cell<u64>,
    pub stack: Cell<(usize, usize)>,
    pub thread_storage: Cell<(usize, usize)>,
    /// The signal stack in use, and the one that the program asked for: start and size.
    pub signal_stack: Cell<(usize, usize)>,
    pub program_signal_stack: Cell<(usize, usize)>,
}

// The gate is the only code whose system calls are not shown to the guard.
std::arch::global_asm!(
    ".pushsection .tbss.jungle_guard_local, \"awT\", \"nobits\"",
    ".balign 16",
    ".globl jungle_guard_local",
    ".hidden jungle_guard_local",
    "jungle_guard_local: .zero {local_size}",
    ".popsection",
    ".pushsection .text.jungle_guard_gate, \"ax\", \"progbits\"",
    ".globl jungle_guard_syscall, jungle_guard_sigreturn, jungle_guard_clone, jungle_guard_gate_end",
    ".hidden jungle_guard_syscall, jungle_guard_sigreturn, jungle_guard_clone, jungle_guard_gate_end",
    "jungle_guard_syscall:",
    ".cfi_startproc",
    "mov rax, rdi",
    "mov rdi, [rsi]",
    "mov rdx, [rsi + 16]",
    "mov r10, [rsi + 24]",
    "mov r8, [rsi + 32]",
    "mov r9, [rsi + 40]",
    "mov rsi, [rsi + 8]",
    "syscall",
    "ret",
    ".cfi_endproc",
    "nop",
    // Unwinders know a signal frame by these very bytes: `mov rax, 15` and `syscall`.
    "jungle_guard_sigreturn:",
    ".byte 0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0, 0x0f, 0x05",
    "ud2",
    // Makes a `clone` with the program's own registers and stack. A new thread enrols itself.
    "jungle_guard_clone:",
    "syscall",
    "test rax, rax",
    "jnz 2f",
    "push rbp",
    "mov rbp, rsp",
    ".irp register, rdi, rsi, rdx, r8, r9, r10",
    "push \\register",
    ".endr",
    "and rsp, -16",
    "call {enrol}",
    "lea rsp, [rbp - 48]",
    ".irp register, r10, r9, r8, rdx, rsi, rdi, rbp",
    "pop \\register",
    ".endr",
    "xor eax, eax",
    "2:",
    "mov rcx, qword ptr [rip + jungle_guard_local@GOTTPOFF]",
    "jmp qword ptr fs:[rcx]",
    // The child of a `vfork` borrows its parent's stack and state, and must touch neither.
    ".globl jungle_guard_vfork",
    ".hidden jungle_guard_vfork",
    "jungle_guard_vfork:",
    "syscall",
    "jmp 2b",
    "jungle_guard_gate_end:",
    ".popsection",
    local_size = const size_of::<Local>(),
    enrol = sym crate::threads::enrol_new,
);

// Cancelling a thread unwinds out of a system call.
unsafe extern "C-unwind" {
    fn jungle_guard_syscall(number: libc::c_long, args: &Args) -> isize;
    pub fn jungle_guard_sigreturn();
    pub fn jungle_guard_clone();
    pub fn jungle_guard_vfork();
    fn jungle_guard_gate_end();
}

pub fn gate() -> Range<usize> {
    jungle_guard_syscall as *const () as usize..jungle_guard_gate_end as *const () as usize
}

/// Makes a system call that the guard does not see. An error is a negative `errno`.
///
/// # Safety
///
/// As for that system call.
#[inline]
pub unsafe fn call<const N: usize>(number: libc::c_long, args: [usize; N]) -> isize {
    let mut all = [0; 6];
    all[..N].copy_from_slice(&args);
    // SAFETY: the caller's promise.
    unsafe { jungle_guard_syscall(number, &all) }
}

/// The result of a system call that failed.
pub const fn failure(errno: libc::c_int) -> isize {
    -(errno as isize)
}

pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the first word of the thread's control block is its own address.
    unsafe { std::arch::asm!("mov {}, fs:[0]", out(reg) pointer, options(pure, nomem, nostack)) };
    pointer
}

/// Where [`Local`] lies from the thread pointer. Rust's own thread-locals may allocate.
pub fn local_offset() -> usize {
    let offset;
    // SAFETY: this loads a constant that the dynamic linker has filled in.
    unsafe {
        std::arch::asm!(
            "mov {}, qword ptr [rip + jungle_guard_local@GOTTPOFF]",
            out(reg) offset,
            options(pure, nomem, nostack),
        );
    }
    offset
}

/// The calling thread's state. `Local` is not `Sync`, so the reference stays on this thread.
pub fn local() -> &'static Local {
    // SAFETY: the variable is as large as a `Local`, and zeros are a valid one.
    unsafe { &*pointer(thread_pointer().wrapping_add(local_offset())) }
}

/// A number that no other living thread has. Its low four bits are zero.
pub fn me() -> usize {
    address(local())
}

pub fn pointer<T>(address: usize) -> *mut T {
    with_exposed_provenance_mut(address)
}

pub fn address<T>(value: *const T) -> usize {
    value.expose_provenance()
}

pub fn page_of(address: usize) -> usize {
    address & !(PAGE - 1)
}

/// The process's number and the calling thread's.
pub fn ids() -> (usize, usize) {
    // SAFETY: these calls take no arguments.
    unsafe {
        (
            call(libc::SYS_getpid, []) as usize,
            call(libc::SYS_gettid, []) as usize,
        )
    }
}

pub fn nap() {
    let time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 50_000,
    };
    // SAFETY: the call only reads `time`.
    unsafe { call(libc::SYS_nanosleep, [address(&time), 0]) };
}

/// A file that is open for reading.
pub struct File(pub usize);

impl File {
    pub fn open(path: fmt::Arguments) -> Option<Self> {
        let path = Text::of(format_args!("{path}\0"));
        let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
        // SAFETY: the path ends in a zero byte.
        let result = unsafe { call(libc::SYS_open, [address(path.bytes.as_ptr()), flags]) };
        usize::try_from(result).ok().map(Self)
    }

    /// Fills part of `buffer` by `read` or `getdents64`. The result is empty at the end.
    pub fn fill<'a>(&self, number: libc::c_long, buffer: &'a mut [u8]) -> &'a [u8] {
        // SAFETY: both calls write no more than the length given.
        let len = unsafe { call(number, [self.0, address(buffer.as_mut_ptr()), buffer.len()]) };
        &buffer[..len.max(0) as usize]
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's own.
        unsafe { call(libc::SYS_close, [self.0]) };
    }
}

/// Text on the stack. What does not fit is left out.
struct Text {
    bytes: [u8; 400],
    len: usize,
}

impl Text {
    fn of(arguments: fmt::Arguments) -> Self {
        let mut text = Self {
            bytes: [0; 400],
            len: 0,
        };
        _ = text.write_fmt(arguments);
        text
    }

    fn print(&self) {
        // SAFETY: the call only reads the text.
        unsafe { call(libc::SYS_write, [2, address(self.bytes.as_ptr()), self.len]) };
    }
}

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self
            .bytes
            .get_mut(self.len..self.len + text.len())
            .ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.len += text.len();
        Ok(())
    }
}

/// Ends the process, for something that the guard cannot support.
#[cold]
#[inline(never)]
pub fn stop(message: fmt::Arguments) -> ! {
    Text::of(format_args!("jungle: error: {message}\n")).print();
    loop {
        crate::signals::die_by(libc::SIGABRT);
    }
}

/// Something that is not isolated, or not available. Each is reported once.
#[derive(Clone, Copy)]
pub enum Warning {
    Stack,
    Unguardable,
    LongIrrevocable,
    AsynchronousIo,
    KernelWrite,
}

#[cold]
#[inline(never)]
pub fn warn(warning: Warning, message: fmt::Arguments) {
    static GIVEN: Apart<[AtomicBool; 5]> = Apart([const { AtomicBool::new(false) }; 5]);
    // Relaxed: the flag orders nothing.
    if !GIVEN[warning as usize].swap(true, Relaxed) {
        Text::of(format_args!("jungle: warning: {message}\n")).print();
    }
}
