//! The pages whose accesses may not take the inline path of `access`.
//!
//! The table is indexed by a hash of the page, so it may name too many, and never too few. It
//! orders nothing: whoever watches a page has to deal with transactions that are already running.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

pub const PAGE: usize = 4096;

const SLOTS: usize = 1 << 16;

/// How many watched pages have each hash. A count that has reached the maximum stays there.
static COUNTS: [AtomicU8; SLOTS] = [const { AtomicU8::new(0) }; SLOTS];

#[inline(always)]
fn count(address: usize) -> &'static AtomicU8 {
    &COUNTS[address / PAGE % SLOTS]
}

#[inline(always)]
pub fn may_contain(address: usize) -> bool {
    count(address).load(Relaxed) != 0
}
