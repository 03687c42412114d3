//! GCC's transactional memory ABI on Jungle: a replacement for `libitm.so.1`.
//!
//! The library also exports the C API. Start reading at `transaction`, which begins and ends
//! transactions, and at `access`, which every instrumented load and store goes through.
//!
//! # Safety
//!
//! The exports are called by code that GCC generated, which promises what the ABI says: addresses
//! are those of objects of the accessed size, and each begin is matched by a commit or a cancel
//! from the same frame.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

// Links the C API in, and so exports it.
extern crate jungle_capi;

#[macro_use]
mod export;
#[macro_use]
mod inline;

mod access;
mod actions;
mod alloc;
mod barriers;
mod checkpoint;
mod clones;
mod copy;
mod cxx;
mod exceptions;
mod fork;
mod locals;
mod peers;
mod process;
mod query;
mod report;
mod signals;
mod thread;
mod transaction;
mod undo;
mod watched;
mod zombie;
