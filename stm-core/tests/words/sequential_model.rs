//! Random interleavings of nested transactions and non-transactional accesses, stepped by hand and
//! compared with a model that knows exactly what each must read and when it must conflict.

use jungle_stm::Error;
use jungle_stm::raw::{self, Detached, Handle};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::collections::BTreeMap;
use std::ops::Range;

const WORDS: usize = 6;
const ACTORS: usize = 3;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

#[derive(Clone, Debug)]
enum Step {
    Start,
    Read(Range<usize>),
    Write(Range<usize>, u8),
    Commit,
    Abort,
    NtWrite(Range<usize>, u8),
    NtAdd(usize, usize),
}

fn bytes() -> impl Strategy<Value = Range<usize>> {
    let aligned =
        (0..4u32, 0..8 * WORDS).prop_map(|(log, at)| at >> log << log..((at >> log) + 1) << log);
    let any =
        (0..8 * WORDS, 1..20usize).prop_map(|(start, len)| start..(start + len).min(8 * WORDS));
    prop_oneof![3 => aligned, 1 => any]
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => Just(Step::Start),
        8 => bytes().prop_map(Step::Read),
        6 => (bytes(), any::<u8>()).prop_map(|(range, seed)| Step::Write(range, seed)),
        4 => Just(Step::Commit),
        1 => Just(Step::Abort),
        1 => (bytes(), any::<u8>()).prop_map(|(range, seed)| Step::NtWrite(range, seed)),
        1 => (0..WORDS, any::<usize>()).prop_map(|(word, delta)| Step::NtAdd(word, delta)),
    ]
}

fn pattern(range: &Range<usize>, seed: u8) -> Vec<u8> {
    range
        .clone()
        .map(|at| seed.wrapping_add(at as u8))
        .collect()
}

/// The size of the integer that the range is, if it is one.
fn integer(range: &Range<usize>) -> Option<usize> {
    Some(range.len()).filter(|&len| matches!(len, 1 | 2 | 4 | 8) && range.start.is_multiple_of(len))
}

struct Level {
    handle: Handle,
    /// All bytes that the transaction has written so far.
    writes: BTreeMap<usize, u8>,
    /// The words that this level has read, each with the number of writes that it had seen.
    reads: Vec<(usize, u64)>,
}

struct World {
    memory: *mut u8,
    model: [u8; 8 * WORDS],
    versions: [u64; WORDS],
}

impl World {
    fn commit(&mut self, writes: impl IntoIterator<Item = (usize, u8)>) {
        for (at, byte) in writes {
            self.model[at] = byte;
            self.versions[at / 8] += 1;
        }
    }

    fn is_stale(&self, level: &Level) -> bool {
        level
            .reads
            .iter()
            .any(|&(word, version)| self.versions[word] != version)
    }

    /// Checks a conflict, and ends levels as a retry loop would.
    fn recover(&self, levels: &mut Vec<Level>, mut error: Error) {
        assert!(
            levels.iter().any(|level| self.is_stale(level)),
            "a conflict without a stale read"
        );
        while error == Error::OuterConflict {
            assert_eq!(levels.pop().unwrap().handle.commit(), Err(error));
            error = levels.last().unwrap().handle.status().unwrap_err();
        }
        assert_eq!(levels.pop().unwrap().handle.commit(), Err(Error::Conflict));
        assert!(
            !levels.iter().any(|level| self.is_stale(level)),
            "a doomed level was left to go on"
        );
    }

    fn read(&mut self, levels: &mut Vec<Level>, range: Range<usize>) {
        let level = levels.last().unwrap();
        let (at, mut seen) = (self.memory.wrapping_add(range.start), vec![0; range.len()]);
        // SAFETY: the range lies in `memory`.
        let result = unsafe {
            match integer(&range) {
                Some(len) => level
                    .handle
                    .read_part(at, len)
                    .map(|value| seen.copy_from_slice(&value.to_le_bytes()[..len])),
                None => level.handle.read_bytes(at, &mut seen),
            }
        };
        if let Err(error) = result {
            return self.recover(levels, error);
        }
        let expected: Vec<_> = range
            .clone()
            .map(|at| level.writes.get(&at).copied().unwrap_or(self.model[at]))
            .collect();
        assert_eq!(seen, expected);
        let shared: Vec<_> = range
            .filter(|at| !level.writes.contains_key(at))
            .map(|at| (at / 8, self.versions[at / 8]))
            .collect();
        assert!(
            shared.is_empty() || !levels.iter().any(|level| self.is_stale(level)),
            "an inconsistent read"
        );
        levels.last_mut().unwrap().reads.extend(shared);
    }

    fn transactional(&mut self, levels: &mut Vec<Level>, step: Step) {
        if levels.is_empty() || matches!(step, Step::Start) {
            let writes = levels
                .last()
                .map(|level| level.writes.clone())
                .unwrap_or_default();
            levels.push(Level {
                handle: raw::start().unwrap(),
                writes,
                reads: Vec::new(),
            });
        }
        match step {
            Step::Read(range) => self.read(levels, range),
            Step::Write(range, seed) => {
                let (level, data) = (levels.last_mut().unwrap(), pattern(&range, seed));
                let at = self.memory.wrapping_add(range.start);
                let value = data
                    .iter()
                    .rev()
                    .fold(0, |value, &byte| value << 8 | usize::from(byte));
                // SAFETY: the range lies in `memory`.
                unsafe {
                    integer(&range).map_or_else(
                        || level.handle.write_bytes(at, &data),
                        |len| level.handle.write_part(at, len, value),
                    )
                }
                .unwrap();
                level.writes.extend(range.zip(data));
            }
            Step::Commit | Step::Abort => {
                let (level, commit) = (levels.pop().unwrap(), matches!(step, Step::Commit));
                let result = if commit {
                    level.handle.commit()
                } else {
                    level.handle.abort()
                };
                let conflicts = commit
                    && levels.is_empty()
                    && !level.writes.is_empty()
                    && self.is_stale(&level);
                assert_eq!(
                    result,
                    if conflicts {
                        Err(Error::Conflict)
                    } else {
                        Ok(())
                    }
                );
                match levels.last_mut() {
                    Some(outer) => {
                        outer.reads.extend(level.reads);
                        if commit {
                            outer.writes = level.writes;
                        }
                    }
                    None if commit && !conflicts => self.commit(level.writes),
                    None => {}
                }
            }
            _ => {}
        }
    }

    fn run(&mut self, actor: &mut (Detached, Vec<Level>), step: Step) {
        // SAFETY: all addresses lie in `memory`.
        unsafe {
            match step {
                Step::NtWrite(range, seed) => {
                    let data = pattern(&range, seed);
                    raw::nt_write_bytes(self.memory.add(range.start), &data).unwrap();
                    self.commit(range.zip(data));
                }
                Step::NtAdd(word, delta) => {
                    let old = usize::from_le_bytes(self.model[8 * word..][..8].try_into().unwrap());
                    assert_eq!(
                        raw::nt_fetch_add(self.memory.add(8 * word).cast(), delta),
                        Ok(old)
                    );
                    self.commit((8 * word..).zip(old.wrapping_add(delta).to_le_bytes()));
                }
                step => actor
                    .0
                    .enter(|| self.transactional(&mut actor.1, step))
                    .unwrap(),
            }
            assert_eq!(
                std::slice::from_raw_parts(self.memory, 8 * WORDS),
                self.model,
                "memory holds only committed values"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn agrees_with_the_model(steps in prop::collection::vec((0..ACTORS, step()), 0..80)) {
        let mut memory = [0usize; WORDS];
        let mut world = World { memory: memory.as_mut_ptr().cast(), model: [0; 8 * WORDS], versions: [0; WORDS] };
        let mut actors = [(); ACTORS].map(|()| (Detached::new().unwrap(), Vec::new()));
        for (actor, step) in steps {
            world.run(&mut actors[actor], step);
        }
    }
}
