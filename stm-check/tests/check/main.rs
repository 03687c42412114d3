//! The checker's tests, in one binary so that they share their helpers and link once.

mod catalogue;
mod evidence;
mod format;
mod models;
mod naive;
mod random;
mod reports;
mod runs;
mod scale;

use jungle_check::{Guarantee, History, Model, model};

const GUARANTEES: [Guarantee; 2] = [Guarantee::Opacity, Guarantee::Sgla];
const HISTORIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/histories");

fn named(name: &str) -> &'static dyn Model {
    model::by_name(name).unwrap()
}

fn load(name: &str) -> History {
    History::from_bytes(&std::fs::read(format!("{HISTORIES}/{name}.hist")).unwrap()).unwrap()
}

/// A history with `;` between its lines.
fn parse(text: &str) -> History {
    text.replace(';', "\n").parse().unwrap()
}
