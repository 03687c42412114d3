//! Random parallel histories of the containers, replayed on sequential models.
//!
//! Each transaction ends by taking a ticket, which tells its place in the serial order. Until then
//! only the container's own words can make it conflict, so a missed conflict shows in the replay.

use crate::map::CollidingMap;
use crate::support::Random;
use jungle_stm::{Result, TMap, TQueue, TVar, Tx, atomically};
use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::hash::BuildHasher;

/// An operation is two random numbers: what to do, and with what.
type Operation = (u64, u64);

fn check<Answer: Debug + PartialEq + Send>(
    real: impl Fn(&Tx, Operation) -> Result<Answer> + Sync,
    mut model: impl FnMut(Operation) -> Answer,
) {
    let tickets = TVar::new(0);
    let transaction = |random: &mut Random| {
        let len = 1 + random.below(4);
        let operation = |_| (random.below(16), random.below(1 << 20));
        let operations: Vec<_> = (0..len).map(operation).collect();
        let mut is_slow = random.below(16) == 0;
        let (ticket, answers) = atomically(|tx| {
            let answers = operations.iter().map(|&operation| real(tx, operation));
            let answers = answers.collect::<Result<Vec<_>>>()?;
            if std::mem::take(&mut is_slow) {
                std::thread::sleep(std::time::Duration::from_micros(20));
            }
            Ok((tickets.replace(tx, tickets.read(tx)? + 1)?, answers))
        })
        .unwrap();
        (ticket, operations, answers)
    };
    let mut history: Vec<_> = std::thread::scope(|scope| {
        let run = |mut random| Vec::from_iter((0..1500).map(|_| transaction(&mut random)));
        let threads = [1, 2, 3, 4].map(|seed| scope.spawn(move || run(Random(seed))));
        let parts = threads.into_iter().map(|thread| thread.join().unwrap());
        parts.flatten().collect()
    });
    history.sort_by_key(|(ticket, ..)| *ticket);
    for (ticket, operations, answers) in history {
        let expected: Vec<_> = operations.iter().copied().map(&mut model).collect();
        assert_eq!(answers, expected, "transaction {ticket}: {operations:?}");
    }
}

#[derive(Debug, PartialEq)]
enum Answer<V> {
    Value(Option<V>),
    Count(usize),
    All(Vec<(u64, V)>),
}

fn check_map<V, S>(map: TMap<u64, V, S>, keys: u64, value: fn(u64) -> V)
where
    V: Clone + Debug + Ord + Send + Sync,
    S: BuildHasher + Send + Sync,
{
    let real = |tx: &Tx, (kind, number): Operation| {
        let key = number % keys;
        Ok(match kind {
            0..4 => Answer::Value(map.insert(tx, key, value(number))?),
            4..10 => Answer::Value(map.remove(tx, &key)?),
            10..14 => Answer::Value(map.get(tx, &key)?),
            14 => Answer::Count(map.len(tx)?),
            _ => {
                map.shrink_to_fit();
                let mut pairs = map.to_vec(tx)?;
                pairs.sort();
                Answer::All(pairs)
            }
        })
    };
    let mut model = BTreeMap::new();
    check(real, |(kind, number)| match kind {
        0..4 => Answer::Value(model.insert(number % keys, value(number))),
        4..10 => Answer::Value(model.remove(&(number % keys))),
        10..14 => Answer::Value(model.get(&(number % keys)).cloned()),
        14 => Answer::Count(model.len()),
        _ => Answer::All(model.clone().into_iter().collect()),
    });
}

#[test]
fn a_map_of_integers_behaves_as_a_sequential_one() {
    check_map(TMap::new(), 60, |number| number);
}

#[test]
fn a_map_of_strings_with_one_hash_behaves_as_a_sequential_one() {
    check_map(CollidingMap::default(), 8, |number| number.to_string());
}

#[test]
fn a_queue_behaves_as_a_sequential_one() {
    const CAPACITY: usize = 5;
    let numbered = |values: Vec<String>| Answer::All((0..).zip(values).collect());
    let queue = TQueue::new(CAPACITY);
    let real = |tx: &Tx, (kind, number): Operation| {
        Ok(match kind {
            0..6 => Answer::Value(queue.try_push(tx, number.to_string())?.err()),
            6..11 => Answer::Value(queue.try_pop(tx)?),
            11 => Answer::Value(queue.peek(tx)?),
            12 => Answer::Count(queue.len(tx)?),
            13 => Answer::Count(queue.is_empty(tx)?.into()),
            14 => Answer::Count(queue.is_full(tx)?.into()),
            _ => numbered(queue.to_vec(tx)?),
        })
    };
    let mut model = VecDeque::new();
    check(real, |(kind, number)| match kind {
        0..6 if model.len() == CAPACITY => Answer::Value(Some(number.to_string())),
        0..6 => {
            model.push_back(number.to_string());
            Answer::Value(None)
        }
        6..11 => Answer::Value(model.pop_front()),
        11 => Answer::Value(model.front().cloned()),
        12 => Answer::Count(model.len()),
        13 => Answer::Count(model.is_empty().into()),
        14 => Answer::Count((model.len() == CAPACITY).into()),
        _ => numbered(model.iter().cloned().collect()),
    });
}
