//! The lock that keeps owners and visitors apart. A transaction that is both excludes all others.

use crate::peers;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A set of roles, as what it adds to the lock's word.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Roles(u64);

/// The bits that count one role.
const COUNT: u64 = (1 << 30) - 1;

/// Set while a thread is next in line, which keeps newcomers out.
const WAITING: u64 = 1 << 63;

#[repr(align(128))]
struct Word(AtomicU64);

static WORD: Word = Word(AtomicU64::new(0));

impl Roles {
    pub const NONE: Self = Self(0);
    pub const OWNER: Self = Self(1);
    pub const VISITOR: Self = Self(COUNT + 1);

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Whether these roles go with those of all `others`.
    fn suit(self, others: u64) -> bool {
        let excludes = |own, rival: Self| self.contains(own) && others & (COUNT * rival.0) != 0;
        !excludes(Self::OWNER, Self::VISITOR) && !excludes(Self::VISITOR, Self::OWNER)
    }
}

/// Changes the word if `change` gives a new value.
#[inline]
fn update(change: impl FnMut(u64) -> Option<u64>) -> bool {
    // Acquire pairs with the Release in `release`.
    WORD.0.fetch_update(Acquire, Relaxed, change).is_ok()
}

/// Adds a role to those that the caller holds, unless that would have to wait.
#[inline]
pub fn try_add(held: Roles, role: Roles) -> bool {
    update(|word| {
        let is_open = word & WAITING == 0 && held.with(role).suit(word - held.0);
        is_open.then_some(word + role.0)
    })
}

/// Takes roles. The caller holds none.
pub fn acquire(roles: Roles) {
    let mut is_next = false;
    peers::wait_until(|| {
        if is_next {
            return update(|word| roles.suit(word).then_some(word - WAITING + roles.0));
        }
        if try_add(Roles::NONE, roles) {
            return true;
        }
        is_next = update(|word| (word & WAITING == 0).then_some(word | WAITING));
        false
    });
}

#[inline]
pub fn release(roles: Roles) {
    // Release pairs with the Acquire in `update`.
    WORD.0.fetch_sub(roles.0, Release);
}

/// Makes the caller the only holder. There is no other thread.
pub fn reset(held: Roles) {
    // Relaxed: a later thread is ordered by its creation.
    WORD.0.store(held.0, Relaxed);
}
