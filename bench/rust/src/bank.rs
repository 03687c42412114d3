//! Moves 1 between two accounts. The checksum weighs each balance by its account's number.

use crate::Workload;
use std::sync::Mutex;

const ACCOUNTS: usize = 4096;

/// The two accounts that the random bits choose, and what that adds to the checksum.
fn choose(random: u64) -> (usize, usize, i64) {
    let (from, to) = (
        random as usize % ACCOUNTS,
        (random >> 32) as usize % ACCOUNTS,
    );
    (from, to, to as i64 - from as i64)
}

fn weigh(balances: impl Iterator<Item = i64>) -> i64 {
    balances
        .zip(1..)
        .map(|(balance, weight)| balance * weight)
        .sum()
}

pub struct Jungle(Vec<jungle_stm::TVar<i64>>);

impl Default for Jungle {
    fn default() -> Self {
        Self((0..ACCOUNTS).map(|_| jungle_stm::TVar::new(0)).collect())
    }
}

impl Workload for Jungle {
    fn step(&self, random: u64) -> i64 {
        let (from, to, change) = choose(random);
        let moved = jungle_stm::atomically(|tx| {
            self.0[from].modify(tx, |balance| balance - 1)?;
            self.0[to].modify(tx, |balance| balance + 1)
        });
        moved.map(|()| change).unwrap()
    }

    fn checksum(&self) -> i64 {
        let balance = |account: &jungle_stm::TVar<_>| jungle_stm::atomically(|tx| account.read(tx));
        weigh(self.0.iter().map(|account| balance(account).unwrap()))
    }
}

pub struct FastStm(Vec<fast_stm::TVar<i64>>);

impl Default for FastStm {
    fn default() -> Self {
        Self((0..ACCOUNTS).map(|_| fast_stm::TVar::new(0)).collect())
    }
}

impl Workload for FastStm {
    fn step(&self, random: u64) -> i64 {
        let (from, to, change) = choose(random);
        fast_stm::atomically(|tx| {
            self.0[from].modify(tx, |balance| balance - 1)?;
            self.0[to].modify(tx, |balance| balance + 1)
        });
        change
    }

    fn checksum(&self) -> i64 {
        weigh(self.0.iter().map(fast_stm::TVar::read_atomic))
    }
}

pub struct Locked(Mutex<Vec<i64>>);

impl Default for Locked {
    fn default() -> Self {
        Self(Mutex::new(vec![0; ACCOUNTS]))
    }
}

impl Workload for Locked {
    fn step(&self, random: u64) -> i64 {
        let (from, to, change) = choose(random);
        let mut balances = self.0.lock().unwrap();
        balances[from] -= 1;
        balances[to] += 1;
        change
    }

    fn checksum(&self) -> i64 {
        weigh(self.0.lock().unwrap().iter().copied())
    }
}
