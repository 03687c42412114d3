//! Looks up or toggles a key. The checksum is the change in the sum of the values.

use crate::Workload;
use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::sync::{Arc, Mutex};

const KEYS: u64 = 65_536;
const CHAINS: usize = 16_384;
const UPDATES_IN_100: u64 = 20;

pub trait Map: Default + Sync {
    fn get(&self, key: u64) -> Option<u64>;

    /// Removes the key if it is there, and else gives it `value`. Returns whether it was there.
    fn toggle(&self, key: u64, value: u64) -> bool;
}

/// A map that starts with the even keys. A key's value is the key plus 1.
pub struct Toggling<M>(M);

impl<M: Map> Default for Toggling<M> {
    fn default() -> Self {
        let map = M::default();
        for key in (0..KEYS).step_by(2) {
            map.toggle(key, key + 1);
        }
        Self(map)
    }
}

impl<M: Map> Workload for Toggling<M> {
    fn step(&self, random: u64) -> i64 {
        let key = random % KEYS;
        if (random >> 32) % 100 >= UPDATES_IN_100 {
            black_box(self.0.get(key));
            return 0;
        }
        let sign = if self.0.toggle(key, key + 1) { -1 } else { 1 };
        sign * (key + 1) as i64
    }

    fn checksum(&self) -> i64 {
        let at_first: u64 = (0..KEYS).step_by(2).map(|key| key + 1).sum();
        let now: u64 = (0..KEYS).filter_map(|key| self.0.get(key)).sum();
        now as i64 - at_first as i64
    }
}

pub type Jungle = jungle_stm::TMap<u64, u64>;

impl Map for Jungle {
    fn get(&self, key: u64) -> Option<u64> {
        jungle_stm::atomically(|tx| self.get(tx, &key)).unwrap()
    }

    fn toggle(&self, key: u64, value: u64) -> bool {
        let mut was_there = false;
        let toggled = jungle_stm::atomically(|tx| {
            self.modify(tx, &key, |old| {
                was_there = old.is_some();
                old.xor(Some(value))
            })
        });
        toggled.map(|()| was_there).unwrap()
    }
}

/// Shared through an `Arc`, so that a read copies no pairs.
type Chain = Arc<[(u64, u64)]>;

pub struct FastStm {
    chains: Vec<fast_stm::TVar<Chain>>,
    hasher: RandomState,
}

impl Default for FastStm {
    fn default() -> Self {
        let empty = |_| fast_stm::TVar::new(Chain::from(Vec::new()));
        Self {
            chains: (0..CHAINS).map(empty).collect(),
            hasher: RandomState::new(),
        }
    }
}

impl FastStm {
    fn chain(&self, key: u64) -> &fast_stm::TVar<Chain> {
        &self.chains[self.hasher.hash_one(key) as usize % CHAINS]
    }
}

impl Map for FastStm {
    fn get(&self, key: u64) -> Option<u64> {
        fast_stm::atomically(|tx| {
            let pairs = self.chain(key).read(tx)?;
            Ok(pairs.iter().find(|pair| pair.0 == key).map(|pair| pair.1))
        })
    }

    fn toggle(&self, key: u64, value: u64) -> bool {
        fast_stm::atomically(|tx| {
            let chain = self.chain(key);
            let pairs = chain.read(tx)?;
            let position = pairs.iter().position(|pair| pair.0 == key);
            let changed = match position {
                Some(at) => pairs[..at]
                    .iter()
                    .chain(&pairs[at + 1..])
                    .copied()
                    .collect(),
                None => pairs.iter().copied().chain([(key, value)]).collect(),
            };
            chain.write(tx, changed).map(|()| position.is_some())
        })
    }
}

pub type Locked = Mutex<HashMap<u64, u64>>;

impl Map for Locked {
    fn get(&self, key: u64) -> Option<u64> {
        self.lock().unwrap().get(&key).copied()
    }

    fn toggle(&self, key: u64, value: u64) -> bool {
        let mut map = self.lock().unwrap();
        map.remove(&key).is_some() || map.insert(key, value).is_some()
    }
}
