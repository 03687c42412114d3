//! The catalogue of histories and its table of verdicts.

use jungle_check::{Guarantee, Outcome, model};

use crate::evidence::verified;
use crate::naive::Rules;
use crate::{HISTORIES, load, parse};

/// Each cell of the table: a history, a model, and whether the model allows the history.
pub fn cells() -> Vec<(String, String, bool)> {
    let table = std::fs::read_to_string(format!("{HISTORIES}/verdicts.tsv")).unwrap();
    let mut rows = table.lines().map(|row| row.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let mut cells = Vec::new();
    for row in rows {
        for (model, cell) in header.iter().zip(&row).skip(1) {
            cells.push((row[0].to_owned(), (*model).to_owned(), *cell == "allowed"));
        }
    }
    cells
}

#[test]
fn the_table_covers_every_file_and_model() {
    let files = std::fs::read_dir(HISTORIES)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let histories = files.filter(|path| path.extension().is_some_and(|it| it == "hist"));
    assert_eq!(cells().len(), histories.count() * model::all().len());
}

#[test]
fn both_checkers_agree_with_the_table() {
    for (name, model, allowed) in cells() {
        let history = load(&name);
        let outcome = verified(&history, &model, Guarantee::Opacity).outcome();
        assert_eq!(outcome == Outcome::Holds, allowed, "{name} under {model}");
        let rules = Rules {
            history: &history,
            model: &model,
            guarantee: Guarantee::Opacity,
        };
        assert_eq!(
            rules.can_order(&rules.everything()),
            allowed,
            "naive: {name} under {model}"
        );
    }
}

#[test]
fn opacity_implies_sgla() {
    for (name, model, allowed) in cells() {
        let outcome = verified(&load(&name), &model, Guarantee::Sgla).outcome();
        assert!(
            outcome == Outcome::Holds || !allowed,
            "{name} under {model}"
        );
    }
}

#[test]
fn sgla_isolates_transactions_from_each_other_only() {
    let outcome = |name| verified(&load(name), "sc", Guarantee::Sgla).outcome();
    for name in [
        "tx-then-two-reads",
        "non-repeatable-read",
        "intermediate-dirty-read",
        "intermediate-lost-update",
        "own-write-overwritten",
        "uninstrumented-write-read",
    ] {
        assert_eq!(outcome(name), Outcome::Holds, "{name}");
    }
    for name in [
        "write-skew",
        "zombie",
        "privatization",
        "publication",
        "handoff",
        "speculative-dirty-read",
        "store-buffering",
        "write-before-tx",
    ] {
        assert_eq!(outcome(name), Outcome::Violated, "{name}");
    }
}

#[test]
fn a_pending_commit_counts_one_way_for_everyone() {
    let outcome = |rest: &str| {
        let history = parse(&format!(
            "a start; a write x 1; a write y 1; a commit-pending; {rest}"
        ));
        verified(&history, "sc", Guarantee::Opacity).outcome()
    };
    assert_eq!(outcome("b start; b read x 1; b read y 1"), Outcome::Holds);
    assert_eq!(outcome("b start; b read x 0; b read y 0"), Outcome::Holds);
    assert_eq!(
        outcome("b start; b read x 1; b read y 0"),
        Outcome::Violated
    );
}

#[test]
fn a_pending_commit_may_take_effect_after_later_transactions() {
    let outcome = |end: &str| {
        let readers = "b start; b read x 0; b commit; b start; b read x 1";
        let history = parse(&format!("a start; a write x 1; a {end}; {readers}"));
        verified(&history, "sc", Guarantee::Opacity).outcome()
    };
    assert_eq!(outcome("commit-pending"), Outcome::Holds);
    assert_eq!(outcome("commit"), Outcome::Violated);
}
