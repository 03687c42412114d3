//! Verdicts as text, JSON and SVG.

use jungle_check::{Guarantee, History, Outcome, Report, Table, check};
use serde_json::{Value, json};

use crate::{GUARANTEES, catalogue, load, named, parse};

struct Forms {
    text: String,
    json: Value,
    svg: String,
}

fn forms(history: &History, model: &str, guarantee: Guarantee) -> Forms {
    let verdict = check(history, named(model), guarantee);
    let report = Report::new(history, named(model), guarantee, &verdict);
    let json = serde_json::from_str(&report.to_json()).unwrap();
    Forms {
        text: report.to_string(),
        json,
        svg: report.to_svg(),
    }
}

fn count(svg: &str, class: &str) -> usize {
    let picture = roxmltree::Document::parse(svg).unwrap();
    picture
        .descendants()
        .filter(|node| node.attribute("class") == Some(class))
        .count()
}

#[test]
fn the_three_forms_agree_on_the_whole_catalogue() {
    for (name, model, _) in catalogue::cells() {
        let history = load(&name);
        for guarantee in GUARANTEES {
            let Forms { text, json, svg } = forms(&history, &model, guarantee);
            let headline = format!(
                "{guarantee} under {model}: {}",
                json["verdict"].as_str().unwrap()
            );
            assert!(text.starts_with(&headline) && svg.contains(&headline));
            let length = |list: &Value| list.as_array().map_or(0, Vec::len);
            assert_eq!(count(&svg, "lane"), history.threads().len());
            assert_eq!(count(&svg, "transaction"), history.transactions().len());
            assert_eq!(
                count(&svg, "step marked"),
                length(&json["violation"]["operations"])
            );
            assert_eq!(
                count(&svg, "cycle"),
                length(&json["violation"]["cases"][0]["cycle"])
            );
        }
    }
}

#[test]
fn each_cause_is_put_in_words() {
    for (name, sentence) in [
        (
            "own-write-overwritten",
            "must return what its own transaction wrote on line 4",
        ),
        ("junk-read", "no write stores that value"),
        ("speculative-dirty-read", "is in a transaction that aborted"),
        (
            "read-from-live",
            "is in a transaction that has not committed",
        ),
        (
            "intermediate-escapes",
            "is overwritten inside its transaction",
        ),
        (
            "message-passing",
            "sc keeps a write and a later write of one thread in order",
        ),
        (
            "read-from-pending",
            "p1 commit-pending  (counts as committed)",
        ),
    ] {
        let text = forms(&load(name), "sc", Guarantee::Opacity).text;
        assert!(text.contains(sentence), "{text}");
    }
}

#[test]
fn a_witness_in_json_has_whole_words_and_lines() {
    let history = parse("b read x -1; a start; a write x -1; a commit-pending");
    let expected = json!({
        "committed_pending": [4],
        "order": [
            {"line": 2, "thread": "a", "action": "start", "transaction": 2},
            {"line": 3, "thread": "a", "action": "write", "variable": "x", "value": u64::MAX, "transaction": 2},
            {"line": 4, "thread": "a", "action": "commit-pending", "transaction": 2},
            {"line": 1, "thread": "b", "action": "read", "variable": "x", "value": u64::MAX},
        ],
    });
    assert_eq!(
        forms(&history, "sc", Guarantee::Opacity).json["witness"],
        expected
    );
}

#[test]
fn names_stay_text() {
    let name = r#"<script>&"\</script>"#;
    let history = parse(&format!("{name} write {name} 1; {name} read {name} 0"));
    let Forms { json, svg, .. } = forms(&history, "sc", Guarantee::Opacity);
    assert_eq!(json["violation"]["operations"][0]["thread"], name);
    let picture = roxmltree::Document::parse(&svg).unwrap();
    assert!(
        !picture
            .descendants()
            .any(|node| node.has_tag_name("script"))
    );
    assert!(picture.descendants().any(|node| node.text() == Some(name)));
}

#[test]
fn a_long_witness_is_whole_only_in_json() {
    let Forms { text, json, svg } = forms(
        &parse(&"a write x 1;".repeat(500)),
        "sc",
        Guarantee::Opacity,
    );
    assert!(text.contains("and 400 more steps"));
    assert!(svg.contains("the first 200 of 500 steps"));
    assert_eq!(json["witness"]["order"].as_array().unwrap().len(), 500);
}

#[test]
fn a_table_is_as_bad_as_its_worst_row() {
    use Outcome::{Holds, Undecided, Violated};
    let history = History::new();
    let worst = |outcomes: [Outcome; 2]| {
        Table::new(
            &history,
            Guarantee::Opacity,
            outcomes.map(|it| (named("sc"), it)),
        )
        .outcome()
    };
    assert_eq!(worst([Holds, Holds]), Holds);
    assert_eq!(worst([Holds, Undecided]), Undecided);
    assert_eq!(worst([Undecided, Violated]), Violated);
}
