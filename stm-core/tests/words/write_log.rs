//! The write log against a plain list, with a capacity so small that it keeps growing and compacting.

use jungle_stm::engine::{Bytes, WriteLog};
use proptest::prelude::*;

#[derive(Clone, Debug)]
enum Step {
    Write {
        word: usize,
        value: usize,
        offset: usize,
        len: usize,
    },
    Nest,
    CommitInner,
    AbortInner,
}

fn step() -> impl Strategy<Value = Step> {
    let part = prop_oneof![
        Just((0, 8)),
        (0..8usize).prop_flat_map(|offset| (Just(offset), 1..=8 - offset))
    ];
    prop_oneof![
        12 => (0..6usize, any::<usize>(), part).prop_map(|(word, value, (offset, len))| Step::Write { word, value, offset, len }),
        2 => Just(Step::Nest),
        1 => Just(Step::CommitInner),
        1 => Just(Step::AbortInner),
    ]
}

/// Address, written bytes and their value, in the order of each word's last write.
type Model = Vec<(usize, Bytes, usize)>;

proptest! {
    #![proptest_config(crate::sequential_model::seeded(500))]

    #[test]
    fn keeps_the_last_write_of_each_word_in_program_order(steps in prop::collection::vec(step(), 0..120)) {
        let (mut log, mut model) = (WriteLog::default(), Model::new());
        let mut levels: Vec<(usize, Model)> = Vec::new();
        for step in steps {
            match step {
                Step::Write { word, value, offset, len } => {
                    // Words this far apart share a chain.
                    let (address, bytes) = (((word / 2) << 40) + word % 2 * 8, Bytes::span(offset, len));
                    log.allow_inline(true);
                    if !log.try_push(address, value, bytes) {
                        log.push(address, value, bytes, levels.last().map_or(0, |level| level.0), 1).unwrap();
                    }
                    let position = model.iter().position(|entry| entry.0 == address);
                    let (_, old_bytes, old) = position.map_or((0, Bytes::NONE, 0), |position| model.remove(position));
                    model.push((address, Bytes(old_bytes.0 | bytes.0), bytes.merge(value, old)));
                }
                Step::Nest => levels.push((log.len(), model.clone())),
                Step::CommitInner => drop(levels.pop()),
                Step::AbortInner => {
                    if let Some((mark, before)) = levels.pop() {
                        log.roll_back(mark);
                        model = before;
                    }
                }
            }
            let live: Model = log.iter().map(|write| (write.address, write.bytes(), write.value & write.bytes().mask())).collect();
            prop_assert_eq!(&live, &model);
            for &(address, bytes, _) in &model {
                prop_assert_eq!(log.find(address).map(|write| write.bytes()), Some(bytes));
            }
        }
    }
}

#[test]
fn rewriting_two_words_takes_bounded_memory() {
    let mut log = WriteLog::default();
    for round in 0..100_000 {
        log.push(8 * (round % 2), round, Bytes::ALL, 0, 16).unwrap();
        assert!(log.len() <= 16);
    }
}

#[test]
fn neighbouring_variables_are_told_apart() {
    let mut log = WriteLog::default();
    for (offset, len) in [(0, 8), (2, 2), (4, 1)] {
        log.push(0, 0, Bytes::span(offset, len), 0, 16).unwrap();
    }
    let variables: Vec<_> = log.find(0).unwrap().variables().collect();
    assert_eq!(
        variables,
        [
            Bytes::span(0, 2),
            Bytes::span(2, 2),
            Bytes::span(4, 1),
            Bytes::span(5, 3)
        ]
    );
}
