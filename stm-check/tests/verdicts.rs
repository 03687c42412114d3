//! The catalogue of histories and its table of verdicts.

use jungle_check::{Guarantee, History, Outcome, check, model};

#[test]
fn every_verdict_in_the_table() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/histories");
    let table = std::fs::read_to_string(format!("{folder}/verdicts.tsv")).unwrap();
    let mut rows = table.lines().map(|row| row.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    for row in rows {
        let bytes = std::fs::read(format!("{folder}/{}.hist", row[0])).unwrap();
        let history = History::from_bytes(&bytes).unwrap();
        for (name, cell) in header.iter().zip(&row).skip(1) {
            let verdict = check(&history, model::by_name(name).unwrap(), Guarantee::Opacity);
            let expected = if *cell == "allowed" {
                Outcome::Holds
            } else {
                Outcome::Violated
            };
            assert_eq!(verdict.outcome(), expected, "{} under {name}", row[0]);
        }
    }
}
