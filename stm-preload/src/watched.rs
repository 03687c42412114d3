//! The pages whose accesses may not take an inline path.
//!
//! The table is indexed by a hash of the page, so it may name too many, and never too few. It
//! orders nothing: whoever watches a page has to deal with transactions that are already running.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};

pub const PAGE: usize = 4096;

pub const SLOTS: usize = 1 << 16;

/// How many watched pages have each hash. A count that has reached the maximum stays there.
pub static COUNTS: [AtomicU8; SLOTS] = [const { AtomicU8::new(0) }; SLOTS];

/// How many ranges are watched. Most programs have none, and need not look at the table.
pub static TOTAL: AtomicUsize = AtomicUsize::new(0);

#[inline(always)]
fn count(address: usize) -> &'static AtomicU8 {
    &COUNTS[address / PAGE % SLOTS]
}

#[inline(always)]
pub fn may_contain(address: usize) -> bool {
    TOTAL.load(Relaxed) != 0 && count(address).load(Relaxed) != 0
}

/// An address on each page that holds any of these bytes.
#[inline(always)]
fn pages(bytes: Range<usize>) -> impl Iterator<Item = usize> {
    (bytes.start & !(PAGE - 1)..bytes.end).step_by(PAGE)
}

/// As [`may_contain`], for a range that is not empty and not longer than a page.
#[inline(always)]
pub fn may_overlap(bytes: &Range<usize>) -> bool {
    may_contain(bytes.start) || may_contain(bytes.end.wrapping_sub(1))
}

pub fn add(bytes: Range<usize>) {
    TOTAL.fetch_add(1, Relaxed);
    for page in pages(bytes) {
        _ = count(page).fetch_update(Relaxed, Relaxed, |count| count.checked_add(1));
    }
}

/// Takes back one [`add`] of the same range.
pub fn remove(bytes: Range<usize>) {
    TOTAL.fetch_sub(1, Relaxed);
    for page in pages(bytes) {
        let lower = |count| (count != u8::MAX).then(|| count - 1);
        _ = count(page).fetch_update(Relaxed, Relaxed, lower);
    }
}
