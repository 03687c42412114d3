//! The real `records` engine under loom, which explores interleavings and weak memory orders.
//!
//! Each test also removes a protection, and checks that it then sees the anomaly.

mod barriers;
mod commits;
mod harness;
mod privatization;
mod quiet;
mod rare_paths;
