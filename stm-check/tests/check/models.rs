//! The built-in models' names, classes and barriers, and models that a user adds.

use jungle_check::model::{self, Access, Kept, Model, Pair, Store};
use jungle_check::{Guarantee, Outcome, check};

use crate::{load, named, parse};

#[test]
fn names_and_aliases_work_in_any_case() {
    for (given, name) in [
        ("SC", "sc"),
        ("X86", "tso"),
        ("Java", "rmo"),
        ("JUNK_SC", "junk-sc"),
    ] {
        assert_eq!(named(given).name(), name);
    }
    let error = model::by_name("arm").err().unwrap().to_string();
    assert!(
        error.contains("`arm`") && error.contains("tso (or x86)"),
        "{error}"
    );
    assert_eq!("SGLA".parse(), Ok(Guarantee::Sgla));
    assert!("snapshot".parse::<Guarantee>().is_err());
}

#[test]
fn classes_and_barriers_follow_from_the_rules() {
    let kept = |independent, control, data| Kept {
        independent,
        control,
        data,
    };
    let (always, never) = (kept(true, true, true), kept(false, false, false));
    let (dependent, data) = (kept(false, true, true), kept(false, false, true));
    let expected = [
        ("sc", (always, always, true, true), [true, true, true]),
        ("tso", (always, always, false, true), [true, true, true]),
        ("pso", (always, always, false, false), [true, true, true]),
        ("rmo", (data, dependent, false, false), [false, true, true]),
        (
            "alpha",
            (never, dependent, false, false),
            [false, false, true],
        ),
        (
            "relaxed",
            (never, never, false, false),
            [false, false, false],
        ),
        ("junk-sc", (always, always, true, true), [true, true, true]),
    ];
    for (name, classes, barriers) in expected {
        let it = named(name).classes();
        assert_eq!(
            (it.read_read, it.read_write, it.write_read, it.write_write),
            classes,
            "{name}"
        );
        let needs = it.barriers();
        assert_eq!(
            [needs.read, needs.dependent_read, needs.write],
            barriers,
            "{name}"
        );
    }
}

/// Keeps only a write before a later read.
struct WriteRead;

impl Model for WriteRead {
    fn name(&self) -> &str {
        "write-read"
    }

    fn keeps_order(&self, pair: Pair) -> bool {
        pair.earlier == Access::Write && pair.later != Access::Write
    }
}

/// Sequential consistency on a machine that stores the low half of a word first.
struct Torn;

impl Model for Torn {
    fn name(&self) -> &str {
        "torn"
    }

    fn keeps_order(&self, _: Pair) -> bool {
        true
    }

    fn transform(&self, value: u64) -> Vec<Store> {
        vec![Store::Value(value & 0xFFFF_FFFF)]
    }
}

#[test]
fn a_user_can_add_a_reordering_rule() {
    let outcome = |name| check(&load(name), &WriteRead, Guarantee::Opacity).outcome();
    assert_eq!(outcome("store-buffering"), Outcome::Violated);
    assert_eq!(outcome("message-passing"), Outcome::Holds);
}

#[test]
fn a_user_can_add_a_transformation() {
    let outcome = |reads: &str| {
        let history = parse(&format!("a write x 0x100000002; {reads}"));
        check(&history, &Torn, Guarantee::Opacity).outcome()
    };
    assert_eq!(outcome("b read x 2; b read x 0x100000002"), Outcome::Holds);
    assert_eq!(
        outcome("b read x 0x100000002; b read x 2"),
        Outcome::Violated
    );
    assert_eq!(outcome("b read x 1"), Outcome::Violated);
}
