//! Private words: owned by one thread, which may use plain loads and stores on them.
//!
//! Privatizing and publishing are writes under the commit lock. So every earlier write-back has
//! finished when they return, and every transaction that read one of the words conflicts.

use super::clock::{Held, PRIVATE};
use super::{Record, Records};
use crate::engine::{Atomic, Peer, Platform, words};
use crate::{Error, Result};
use std::ops::Range;
use std::sync::atomic::Ordering::Release;

impl<P: Platform> Records<P> {
    /// Makes all of these words private to `peer`, or none if one is private to another thread.
    pub fn privatize(&self, peer: &Peer<P>, range: Range<usize>) -> Result<()> {
        let mut held = self.lock_range(peer, range.clone())?;
        held.tick();
        let added = self.set_records(range.clone(), Record::Private { owner: peer.id() }.encode());
        self.count_private(&mut held, added as isize);
        self.announce_and_unlock(held, words(range));
        Ok(())
    }

    /// Makes all of these words shared again, or none if one is not private to `peer`.
    pub fn publish(&self, peer: &Peer<P>, range: Range<usize>) -> Result<()> {
        // Only the owner changes a private record, so this check needs no lock.
        for address in words(range.clone()) {
            match self.inspect(address) {
                state if state.excludes(peer.id()) => return Err(Error::Private),
                Record::Private { .. } => {}
                _ => return Err(Error::NotPrivate),
            }
        }
        // A reservation need not be waited for: its holder cannot have read these words.
        let mut held = self.lock();
        let version = held.tick();
        let records = words(range.clone()).filter_map(|address| self.platform.record(address));
        // Release pairs with the Acquire in `load_record`, and publishes the owner's plain stores.
        let removed = records.map(|record| record.store(version, Release)).count();
        self.count_private(&mut held, -(removed as isize));
        self.announce_and_unlock(held, words(range));
        Ok(())
    }

    fn count_private(&self, held: &mut Held, change: isize) {
        let count = &mut self.guarded(held).private_words;
        *count = count.wrapping_add_signed(change);
        let any = *count != 0;
        held.set(PRIVATE, any);
    }

    pub(super) fn is_private(&self, address: usize) -> bool {
        matches!(self.inspect(address), Record::Private { .. })
    }

    /// Fails if one of these words is private to another thread than `thread`.
    #[inline]
    pub(super) fn check_writable(
        &self,
        held: &Held,
        thread: usize,
        mut addresses: impl Iterator<Item = usize>,
    ) -> Result<()> {
        match held.has(PRIVATE) && addresses.any(|address| self.inspect(address).excludes(thread)) {
            true => Err(Error::Private),
            false => Ok(()),
        }
    }
}
