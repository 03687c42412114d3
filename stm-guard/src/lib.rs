//! The store guard: isolates transactions from the plain stores of code that cannot be recompiled.
//!
//! - A guarded [page](pages) is read-only at its own address and writable at a second one, its
//!   alias. Loads never trap, and commits store through the alias.
//! - A legacy store [traps](trap). The handler carries it out on the alias as one
//!   [non-transactional write](write).
//! - The kernel cannot trap: it would fail. So the guard has Linux show it every system call of the
//!   process, libc's own included, and [mediates](kernel) those that write to memory or change
//!   mappings, [signals] or [threads].
//!
//! All of that runs in signal handlers, at any point of the program. So it never allocates, and
//! makes its own system calls through [`sys`]. Its two [locks] know their holder, and it takes the
//! engine's commit lock only after the first of them.
#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

mod allocator;
mod context;
mod kernel;
mod locks;
mod pages;
mod report;
mod roll_call;
mod signals;
mod start;
mod sys;
mod threads;
mod trap;
mod write;

pub use report::write_report;
pub use start::{guard, guard_automatically, unguard};
