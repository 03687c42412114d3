//! These tests are inside the crate, because some bring an engine or a reduction of their own.

mod engines;
mod faults;
mod format;
mod fuzz;
mod properties;
mod reduction;
mod undo_log;

use jungle_stm::Config;

use super::{Findings, Litmus, Program, from_catalogue};
use crate::Outcome;

/// The settings for `ENGINE MODEL` or `ENGINE MODEL GUARANTEE`.
fn litmus(names: &str) -> Litmus<'static> {
    let mut names = names.split(' ');
    let (engine, model, guarantee) = (names.next(), names.next(), names.next());
    Litmus::new(Config::from_names(engine, model, guarantee.or(Some("opacity"))).unwrap())
}

fn program(text: &str) -> Program {
    text.parse().unwrap()
}

fn explore_builtin(litmus: &Litmus, name: &str) -> Findings {
    litmus.explore(&from_catalogue(name).unwrap()).unwrap()
}

#[track_caller]
fn assert_holds(litmus: &Litmus, program: &Program) -> Findings {
    let findings = litmus.explore(program).unwrap();
    assert!(
        findings.outcome() == Outcome::Holds,
        "{program}\n{findings}"
    );
    findings
}
