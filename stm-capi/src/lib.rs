//! The C library: argument checks and status codes around [`jungle_stm::raw`].
//!
//! The doc comments of the exports become those of `include/jungle_stm.h`. No panic leaves an
//! `extern "C"` function: one would be a bug in Jungle, and it ends the process with a message.
//!
//! # Safety
//!
//! Every export checks its pointers for null and for alignment. The caller promises the rest: that
//! they point to allocated memory of the right size, and that strings end in a zero byte.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod ame;
mod cells;
mod compose;
mod diagnostics;
mod ffi;
mod guard;
mod inline;
mod nontx;
mod settings;
mod status;
mod transaction;

pub use {
    ame::*, cells::*, compose::*, diagnostics::*, guard::*, inline::*, nontx::*, settings::*,
    status::*, transaction::*,
};

/// The unit of conflict: an aligned 8-byte word.
pub type tm_word = usize;

/// One level of a thread's transaction. A handle is opaque, and is checked by every call.
pub struct tm_tx(());
