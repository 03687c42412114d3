//! Containers of Rust values, on the algorithms in [`embed`](crate::embed).

mod map;
mod queue;

pub use map::TMap;
pub use queue::TQueue;
