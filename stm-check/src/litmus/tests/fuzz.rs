//! Damaged files are refused at a place that exists, or are accepted and can then be used.

use fastrand::Rng;

use super::litmus;
use crate::litmus::{Program, catalogue};
use crate::text::TextError;
use crate::{Guarantee, History, check, model};

const ROUNDS: usize = 10_000;

const SPLINTERS: [&str; 20] = [
    "{",
    "}",
    "(",
    ":",
    "=",
    ";",
    ",",
    "-",
    "#",
    "\r",
    "\n",
    " 0x",
    "é",
    "\u{FEFF}",
    " abort ",
    " retry ",
    " data=r1",
    "\npack x y\n",
    "\ninit x -1\n",
    " commit-pending",
];

fn damage(random: &mut Rng, text: &str) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..random.usize(1..=3) {
        let start = random.usize(..=bytes.len());
        let end = random.usize(start..=bytes.len().min(start + 12));
        let replacement = match random.u32(..4) {
            0 => Vec::new(),
            1 => vec![random.u8(..)],
            2 => bytes[start..end].repeat(2),
            _ => random.choice(SPLINTERS).unwrap().into(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

fn fuzz<T>(samples: &[String], parse: fn(&[u8]) -> Result<T, TextError>, accept: impl Fn(T)) {
    let (mut random, mut accepted) = (Rng::with_seed(1), 0);
    for sample in samples.iter().cycle().take(ROUNDS) {
        let bytes = damage(&mut random, sample);
        match parse(&bytes) {
            Ok(parsed) => {
                accept(parsed);
                accepted += 1;
            }
            Err(error) => {
                let lines = bytes.split(|byte| b"\r\n".contains(byte)).count();
                assert!(
                    (1..=lines).contains(&error.line) && error.column > 0,
                    "{error}"
                );
                assert!(!error.message.contains(char::is_control), "{error:?}");
            }
        }
    }
    assert!(
        (ROUNDS / 20..ROUNDS * 19 / 20).contains(&accepted),
        "{accepted}"
    );
}

#[test]
fn the_litmus_reader_survives_damage() {
    let samples: Vec<String> = catalogue().iter().map(Program::to_string).collect();
    let litmus = litmus("global-lock rmo").limit(100);
    fuzz(&samples, Program::from_bytes, |program| {
        if let Ok(findings) = litmus.explore(&program) {
            assert!(findings.violation.is_none(), "{program}\n{findings}");
        }
    });
}

#[test]
fn the_history_reader_survives_damage() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/histories");
    let read =
        |program: &Program| std::fs::read_to_string(format!("{folder}/{}.hist", program.name()));
    let samples: Vec<String> = catalogue().iter().flat_map(read).collect();
    let verdict = |history: &History| check(history, model::all()[0], Guarantee::Opacity).outcome();
    fuzz(&samples, History::from_bytes, |history| {
        let again: History = history.to_string().parse().unwrap();
        assert_eq!(verdict(&again), verdict(&history), "{history}");
    });
}
