//! The word-level interface on real hardware.

mod engine_limits;
mod fork;
mod handles;
mod lease;
mod sequential_model;
mod write_log;
