//! Watches: a transaction asks writers to raise an alarm when they write a word that it read.
//!
//! `retry` sleeps on such an alarm. A long transaction uses one so that it need not check its old
//! reads again after every foreign commit. The table is guarded by the lock that all writers of
//! the engine take, and a watch is added under that lock after the reads were checked, so no
//! write can fall between the check and the watch.

use super::{Atomic, Fault, Platform, WORD};
use crate::Result;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;

/// Words are watched in aligned groups of this many bytes, with one bit for each.
const GROUP: usize = 64 * WORD;

fn group_and_bit(address: usize) -> (usize, u64) {
    (address / GROUP, 1 << (address % GROUP / WORD))
}

pub(super) struct Alarm<P: Platform> {
    raised: P::Atomic,
    waker: Option<Waker>,
}

/// A set of watched words. It must be handed back to the engine that made it.
#[must_use]
pub struct Watch<P: Platform> {
    alarm: Arc<Alarm<P>>,
    groups: Vec<usize>,
}

impl<P: Platform> Watch<P> {
    pub(super) fn new(waker: Option<Waker>) -> Self {
        Self {
            alarm: Arc::new(Alarm {
                raised: P::Atomic::new(0),
                waker,
            }),
            groups: Vec::new(),
        }
    }

    /// Whether a watched word was written.
    pub fn is_raised(&self) -> bool {
        // Acquire pairs with the Release in `Watches::raise`.
        self.alarm.raised.load(Acquire) != 0
    }

    /// Sleeps until a watched word is written or the deadline passes, and returns whether one was.
    pub fn wait(&self, platform: &P, deadline: Option<u64>) -> bool {
        while !self.is_raised() {
            if deadline.is_some_and(|deadline| platform.now() >= deadline) {
                return false;
            }
            platform.park(&self.alarm.raised, 0, deadline);
        }
        true
    }
}

/// Alarms that were raised under the lock. Their owners are woken after it is released.
#[must_use]
pub(super) struct Raised<P: Platform>(Vec<Arc<Alarm<P>>>);

impl<P: Platform> Raised<P> {
    pub fn none() -> Self {
        Self(Vec::new())
    }

    #[inline]
    pub fn wake(self, platform: &P) {
        self.0.iter().for_each(|alarm| wake(platform, alarm));
    }
}

fn wake<P: Platform>(platform: &P, alarm: &Alarm<P>) {
    match &alarm.waker {
        Some(waker) => waker.wake_by_ref(),
        None => platform.unpark(&alarm.raised),
    }
}

/// The orders are as in [`Watches::raise`].
fn raise_and_wake<P: Platform>(platform: &P, alarm: &Alarm<P>) {
    if alarm.raised.load(Relaxed) == 0 {
        alarm.raised.store(1, Release);
        wake(platform, alarm);
    }
}

/// A multiplicative hash. The keys are addresses, which no outsider chooses.
#[derive(Default)]
struct GroupHasher(u64);

impl Hasher for GroupHasher {
    fn finish(&self) -> u64 {
        self.0 ^ self.0 >> 32
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_usize(byte.into()));
    }

    fn write_usize(&mut self, value: usize) {
        self.0 = (self.0 ^ value as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

/// The watchers of one group, each with the words that it watches there.
type Watchers<P> = Vec<(Arc<Alarm<P>>, u64)>;

/// All watches of an engine.
pub(super) struct Watches<P: Platform> {
    groups: HashMap<usize, Watchers<P>, BuildHasherDefault<GroupHasher>>,
}

impl<P: Platform> Watches<P> {
    pub fn new() -> Self {
        Self {
            groups: HashMap::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// Whether any watch has this word.
    pub fn covers(&self, address: usize) -> bool {
        let (group, bit) = group_and_bit(address);
        let mut watchers = self.groups.get(&group).into_iter().flatten();
        watchers.any(|(_, watched)| watched & bit != 0)
    }

    /// Adds words to a watch. After a failure, some of them are watched.
    pub fn add(&mut self, watch: &mut Watch<P>, addresses: &[usize]) -> Result<()> {
        for run in addresses.chunk_by(|a, b| a / GROUP == b / GROUP) {
            let group = run[0] / GROUP;
            let bits = run
                .iter()
                .fold(0, |bits, &address| bits | group_and_bit(address).1);
            self.groups.try_reserve(1)?;
            watch.groups.try_reserve(1)?;
            let watchers = self.groups.entry(group).or_default();
            if let Some((_, watched)) = watchers
                .iter_mut()
                .find(|(alarm, _)| Arc::ptr_eq(alarm, &watch.alarm))
            {
                *watched |= bits;
                continue;
            }
            watch.groups.push(group);
            watchers.try_reserve(1)?;
            watchers.push((watch.alarm.clone(), bits));
        }
        Ok(())
    }

    pub fn remove(&mut self, watch: &Watch<P>) {
        for group in &watch.groups {
            if let Some(watchers) = self.groups.get_mut(group) {
                watchers.retain(|(alarm, _)| !Arc::ptr_eq(alarm, &watch.alarm));
                if watchers.is_empty() {
                    self.groups.remove(group);
                }
            }
        }
        if self.groups.is_empty() {
            self.groups.shrink_to(64);
        }
    }

    /// Raises and drops the watches that have no waker, in the child of a `fork`. Most belong to
    /// threads that are gone, and a needless alarm costs the forking thread only a check.
    pub fn forget_sleepers(&mut self, platform: &P) {
        self.groups.retain(|_, watchers| {
            let sleepers = watchers.extract_if(.., |(alarm, _)| alarm.waker.is_none());
            sleepers.for_each(|(alarm, _)| raise_and_wake(platform, &alarm));
            !watchers.is_empty()
        });
    }

    /// Raises the alarm of every watch on one of these words.
    pub fn written(&self, platform: &P, addresses: impl Iterator<Item = usize>) -> Raised<P> {
        Self::raise(platform, self.watchers_of(addresses))
    }

    /// As [`written`](Self::written), but wakes sleeping threads at once. So it allocates nothing
    /// for them, and a signal handler may write to a word that they watch.
    pub fn written_from_outside(
        &self,
        platform: &P,
        addresses: impl Iterator<Item = usize>,
    ) -> Raised<P> {
        let with_wakers = self.watchers_of(addresses).filter(|(alarm, _)| {
            if alarm.waker.is_none() && !platform.has(Fault::NoAlarm) {
                raise_and_wake(platform, alarm);
            }
            alarm.waker.is_some()
        });
        Self::raise(platform, with_wakers)
    }

    fn watchers_of(
        &self,
        addresses: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = &(Arc<Alarm<P>>, u64)> {
        addresses.flat_map(|address| {
            let (group, bit) = group_and_bit(address);
            self.groups
                .get(&group)
                .into_iter()
                .flatten()
                .filter(move |(_, watched)| watched & bit != 0)
        })
    }

    /// As [`written`](Self::written), but wakes at once, for a caller that must not allocate.
    pub fn wake_now(&self, platform: &P, addresses: impl Iterator<Item = usize>) {
        self.watchers_of(addresses)
            .for_each(|(alarm, _)| raise_and_wake(platform, alarm));
    }

    /// The same for [`all_written`](Self::all_written).
    pub fn wake_all_now(&self, platform: &P) {
        self.groups
            .values()
            .flatten()
            .for_each(|(alarm, _)| raise_and_wake(platform, alarm));
    }

    /// Raises every alarm, after writes to words unknown.
    pub fn all_written(&self, platform: &P) -> Raised<P> {
        Self::raise(platform, self.groups.values().flatten())
    }

    fn raise<'a>(
        platform: &P,
        alarms: impl Iterator<Item = &'a (Arc<Alarm<P>>, u64)>,
    ) -> Raised<P> {
        let mut raised = Raised::none();
        for (alarm, _) in alarms {
            // Relaxed: alarms are only raised under the lock that the caller holds.
            if platform.has(Fault::NoAlarm) || alarm.raised.load(Relaxed) != 0 {
                continue;
            }
            // Release pairs with the Acquire in `Watch::is_raised`: whoever wakes up and starts a
            // transaction finds the lock taken, and so waits for the write.
            alarm.raised.store(1, Release);
            match raised.0.try_reserve(1) {
                Ok(()) => raised.0.push(alarm.clone()),
                Err(_) => wake(platform, alarm),
            }
        }
        raised
    }
}
