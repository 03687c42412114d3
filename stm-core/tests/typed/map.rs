//! The hash map: what conflicts, what wakes, and what it keeps.

use crate::support::{Counted, Ledger, eventually};
use jungle_stm::{Error, TMap, atomically, collect, embed, raw};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Gives every key the same hash.
#[derive(Default)]
pub struct Colliding;

impl Hasher for Colliding {
    fn finish(&self) -> u64 {
        7
    }

    fn write(&mut self, _: &[u8]) {}
}

pub type CollidingMap<K, V> = TMap<K, V, BuildHasherDefault<Colliding>>;

#[test]
fn a_transaction_sees_its_own_changes_and_an_abort_undoes_them() {
    let map: TMap<String, String> = TMap::new();
    atomically(|tx| map.insert(tx, "kept".into(), "1".into())).unwrap();
    let aborted = atomically(|tx| {
        assert_eq!(map.insert(tx, "new".into(), "2".into())?, None);
        assert_eq!(map.remove(tx, "kept")?.as_deref(), Some("1"));
        map.modify(tx, "new", |old| old.map(|text| text + "!"))?;
        assert_eq!(map.to_vec(tx)?, [("new".into(), "2!".into())]);
        map.clear(tx)?;
        assert!(map.is_empty(tx)? && !map.contains_key(tx, "new")?);
        Err::<(), _>(Error::Cancelled)
    });
    assert_eq!(aborted, Err(Error::Cancelled));
    let contents = atomically(|tx| Ok((map.len(tx)?, map.to_vec(tx)?)));
    assert_eq!(contents, Ok((1, vec![("kept".into(), "1".into())])));
}

#[test]
fn absent_and_removed_keys_do_not_pile_up() {
    let ledger = Ledger::default();
    let map: TMap<Counted, Counted> = TMap::new();
    let mut next = 0;
    let mut churn = || {
        next += 1;
        let key = ledger.value(next);
        atomically(|tx| map.insert(tx, key.clone(), key.clone()).map(drop)).unwrap();
        atomically(|tx| map.remove(tx, &key).map(drop)).unwrap();
        atomically(|tx| map.contains_key(tx, &ledger.value(!next))).unwrap();
    };
    (0..5000).for_each(|_| churn());
    eventually("the map sweeps by itself", || {
        (0..32).for_each(|_| churn());
        collect();
        ledger.alive() < 1000
    });
    atomically(|tx| map.insert(tx, ledger.value(0), ledger.value(0)).map(drop)).unwrap();
    eventually("only the present key and its value are left", || {
        map.shrink_to_fit();
        collect();
        ledger.alive() == 2
    });
    drop(map);
    ledger.settles_at(0);
}

#[test]
fn a_map_may_be_dropped_in_the_transaction_that_changed_it() {
    let ledger = Ledger::default();
    for outcome in [Ok(()), Err(Error::Cancelled)] {
        let result = atomically(|tx| {
            let map = TMap::new();
            for number in 0..100 {
                map.insert(tx, ledger.value(number % 50), ledger.value(number))?;
            }
            drop(map);
            outcome
        });
        assert_eq!(result, outcome);
        ledger.settles_at(0);
    }
}

#[test]
fn comparing_keys_may_panic_or_use_the_map() {
    #[derive(Clone)]
    struct Nosy(u32, CollidingMap<Nosy, u32>);
    impl PartialEq for Nosy {
        fn eq(&self, other: &Self) -> bool {
            assert_ne!(self.0.max(other.0), 99, "unlucky key");
            self.1.shrink_to_fit();
            atomically(|tx| self.1.len(tx)).is_ok() && self.0 == other.0
        }
    }
    impl Eq for Nosy {}
    impl std::hash::Hash for Nosy {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    let map = CollidingMap::default();
    let insert = |number| atomically(|tx| map.insert(tx, Nosy(number, map.clone()), number));
    (0..20).for_each(|number| assert_eq!(insert(number), Ok(None)));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| insert(99))).is_err());
    assert_eq!(insert(7), Ok(Some(7)));
    assert_eq!(atomically(|tx| map.len(tx)), Ok(20));
}

/// A traversal holds the lock of the index, so both threads find the key missing before either adds it.
#[test]
fn two_threads_that_add_one_key_at_once_get_one_place() {
    struct Flag(AtomicUsize);
    // SAFETY: the word is aligned and stays 0, and `get` and `set` are never called.
    unsafe impl embed::Cell for Flag {
        type Value = ();

        fn empty() -> Self {
            Self(AtomicUsize::new(0))
        }
        fn word(&self) -> *mut usize {
            self.0.as_ptr()
        }
        unsafe fn get(&self, _: raw::Handle) -> Result<Option<()>, Error> {
            unreachable!()
        }
        unsafe fn set(&self, _: raw::Handle, _: Option<()>) -> Result<(), Error> {
            unreachable!()
        }
    }
    let (map, comparisons) = (embed::Map::<u32, Flag>::default(), AtomicUsize::new(0));
    let place_of = |key: u32| {
        let is_key = |other: &u32| {
            comparisons.fetch_add(1, SeqCst);
            Ok(*other == key)
        };
        raw::run(|handle| {
            let entry = map.entry(handle, 7, is_key, || Ok::<_, Error>(key))?;
            Ok(std::ptr::from_ref(entry.key()).addr())
        })
    };
    place_of(0).unwrap();
    std::thread::scope(|scope| {
        let mut adders = Vec::new();
        _ = map.traverse(|_, _| {
            adders.extend([(); 2].map(|()| scope.spawn(|| place_of(1))));
            eventually("both have searched twice", || comparisons.load(SeqCst) == 4);
            std::thread::sleep(std::time::Duration::from_millis(10));
            Err(())
        });
        let places: Vec<_> = adders
            .into_iter()
            .map(|adder| adder.join().unwrap())
            .collect();
        assert_eq!(places[0], places[1]);
    });
}

mod stepped {
    use super::*;
    use crate::support::{Stepped, collect_hard};
    use jungle_stm::{Result, Tx};

    type Map = CollidingMap<u32, u32>;
    type Operation = fn(&Map, &Tx, u32) -> Result<()>;

    const OPERATIONS: [Operation; 4] = [
        |map, tx, key| map.get(tx, &key).map(drop),
        |map, tx, key| map.insert(tx, key, 1).map(drop),
        |map, tx, key| map.remove(tx, &key).map(drop),
        |map, tx, key| map.modify(tx, &key, |old| old.xor(Some(1))),
    ];

    fn map_of(keys: impl IntoIterator<Item = u32>) -> Map {
        let map = Map::default();
        for key in keys {
            atomically(|tx| map.insert(tx, key, 0)).unwrap();
        }
        map
    }

    /// Looks up so many absent keys that the map grows, and then has it sweep them out.
    fn grow_and_sweep(map: &Map) {
        for key in 1000..1100 {
            atomically(|tx| map.get(tx, &key)).unwrap();
        }
        for _ in 0..3 {
            map.shrink_to_fit();
            collect_hard();
        }
    }

    #[test]
    fn different_keys_with_one_hash_never_conflict() {
        for present in [vec![], vec![1], vec![2], vec![1, 2]] {
            for (mine, theirs) in OPERATIONS.iter().flat_map(|a| OPERATIONS.map(|b| (a, b))) {
                let map = map_of(present.clone());
                let (mut first, mut second) = (Stepped::start(), Stepped::start());
                first.step(|tx| mine(&map, tx, 1)).unwrap();
                second.step(|tx| theirs(&map, tx, 2)).unwrap();
                assert_eq!((second.commit(), first.commit()), (Ok(()), Ok(())));
                let sizes = atomically(|tx| Ok((map.len(tx)?, map.to_vec(tx)?.len()))).unwrap();
                assert_eq!(sizes.0, sizes.1);
            }
        }
    }

    #[test]
    fn many_open_insertions_all_commit_through_growth_sweeps_and_counts() {
        let map = map_of([]);
        let insert = |key| {
            let mut open = Stepped::start();
            open.step(|tx| map.insert(tx, key, key)).unwrap();
            open
        };
        let open: Vec<_> = (0..100).map(insert).collect();
        grow_and_sweep(&map);
        for (committed, open) in open.into_iter().enumerate() {
            assert_eq!(atomically(|tx| map.len(tx)), Ok(committed));
            assert_eq!(open.commit(), Ok(()));
        }
        assert!((0..100).all(|key| atomically(|tx| map.get(tx, &key)) == Ok(Some(key))));
    }

    #[test]
    fn the_same_key_conflicts_also_while_absent_and_through_sweeps() {
        let map = map_of([]);
        atomically(|tx| map.get(tx, &1)).unwrap();
        // A thread's very first transaction would move the epoch on.
        drop([Stepped::start(), Stepped::start()]);
        // This sweep goes on only after the reader has claimed the key's place.
        let earlier = Stepped::start();
        map.shrink_to_fit();
        collect_hard();
        let mut reader = Stepped::start();
        assert_eq!(reader.step(|tx| map.get(tx, &1)), Ok(None));
        drop(earlier);
        collect_hard();
        grow_and_sweep(&map);
        atomically(|tx| map.insert(tx, 1, 1)).unwrap();
        assert_eq!(reader.commit(), Err(Error::Conflict));
    }

    #[test]
    fn a_wait_for_a_key_ends_with_its_insertion_and_nothing_else() {
        let ledger = Ledger::default();
        let map: CollidingMap<Counted, u32> = TMap::default();
        let mut waiter = Stepped::start();
        assert_eq!(waiter.step(|tx| map.get(tx, &ledger.value(1))), Ok(None));
        let waiting = waiter.suspend();
        atomically(|tx| map.insert(tx, ledger.value(2), 2)).unwrap();
        atomically(|tx| map.get(tx, &ledger.value(3))).unwrap();
        eventually("a sweep has dropped the third key", || {
            map.shrink_to_fit();
            collect();
            ledger.alive() <= 2
        });
        assert!(!waiting.has_changed());
        atomically(|tx| map.insert(tx, ledger.value(1), 1)).unwrap();
        assert!(waiting.has_changed());
    }

    #[test]
    fn a_view_of_the_whole_map_notices_a_new_key_from_a_new_thread() {
        let views: [fn(&Map, &Tx) -> Result<()>; 3] = [
            |map, tx| map.len(tx).map(drop),
            |map, tx| map.to_vec(tx).map(drop),
            |map, tx| map.insert(tx, 1, 1).and(map.len(tx)).map(drop),
        ];
        for view in views {
            let map = map_of([]);
            let (mut viewer, mut inserter) = (Stepped::start(), Stepped::start());
            viewer.step(|tx| view(&map, tx)).unwrap();
            inserter.step(|tx| map.insert(tx, 2, 2)).unwrap();
            assert_eq!(inserter.commit(), Ok(()));
            assert_eq!(viewer.commit(), Err(Error::Conflict));
        }
    }

    /// A key that is removed during a traversal may be swept out and never be read. So the traversal
    /// must notice a removal even if no read of a key follows it.
    #[test]
    fn a_traversal_notices_a_removal_after_the_last_key_that_it_reads() {
        let map = map_of([1]);
        let remove_elsewhere = |key: &u32, _| {
            let remove = || atomically(|tx| map.remove(tx, key));
            let removed = std::thread::scope(|scope| scope.spawn(remove).join().unwrap());
            assert_eq!(removed, Ok(Some(0)));
            Ok(())
        };
        let traversed = Stepped::start().step(|tx| map.for_each(tx, remove_elsewhere));
        assert_eq!(traversed, Err(Error::Conflict));
    }

    #[test]
    fn the_length_does_not_conflict_with_a_changed_value() {
        let map = map_of([1]);
        let mut counter = Stepped::start();
        assert_eq!(counter.step(|tx| map.len(tx)), Ok(1));
        atomically(|tx| map.insert(tx, 1, 5)).unwrap();
        assert_eq!(counter.commit(), Ok(()));
    }
}
