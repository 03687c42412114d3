//! `jungle check`, run as a user runs it.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

const STORE_BUFFERING: &str = "p1 write x 1\np2 write y 1\np1 read y 0\np2 read x 0\n";

struct Finished {
    status: i32,
    output: String,
    errors: String,
}

fn jungle_check(args: &[&str], input: &str) -> Finished {
    let mut child = Command::new(env!("CARGO_BIN_EXE_jungle"))
        .arg("check")
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // A command that refuses its arguments may be gone before it reads anything.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let finished = child.wait_with_output().unwrap();
    Finished {
        status: finished.status.code().unwrap(),
        output: String::from_utf8(finished.stdout).unwrap(),
        errors: String::from_utf8(finished.stderr).unwrap(),
    }
}

#[test]
fn the_exit_status_is_the_verdict() {
    for (args, status, words) in [
        (&["-", "--model", "X86"][..], 0, "opacity under tso: holds"),
        (&["-", "--model", "sc"], 1, "opacity under sc: violated"),
        (
            &["-", "--model", "sc", "--guarantee", "SGLA"],
            1,
            "sgla under sc: violated",
        ),
        (
            &["-", "--model", "sc", "--limit", "1"],
            3,
            "reached its limit of 1 steps",
        ),
        (&["-"], 1, "tso      holds"),
        (&["-", "--limit", "1"], 3, "a higher --limit"),
        (&["--help"], 0, "Exit status"),
    ] {
        let finished = jungle_check(args, STORE_BUFFERING);
        assert_eq!(
            (finished.status, &*finished.errors),
            (status, ""),
            "{args:?}"
        );
        assert!(finished.output.contains(words), "{}", finished.output);
    }
    let empty = jungle_check(&["-"], "# nothing happened");
    assert!(empty.status == 0 && empty.errors.contains("no operations"));
}

#[test]
fn bad_input_exits_2_with_its_cause() {
    for (args, input, cause) in [
        (
            &["-"][..],
            "p1 start\np1 reed x 1",
            "<stdin>:2:4: expected start, read",
        ),
        (&["no-such.hist"], "", "cannot read no-such.hist"),
        (&["."], "", "cannot read ."),
        (&["-", "--model", "arm"], "", "choose from sc, tso"),
        (&["-", "--guarantee", "x"], "", "choose from opacity, sgla"),
        (&["-", "--svg", "-"], "", "--model"),
        (
            &["-", "--model", "sc", "--json", "--svg", "-"],
            "",
            "both want standard output",
        ),
        (&[], "", "<FILE>"),
    ] {
        let finished = jungle_check(args, input);
        assert_eq!((finished.status, &*finished.output), (2, ""), "{args:?}");
        assert!(finished.errors.contains(cause), "{}", finished.errors);
    }
}

#[test]
fn json_is_all_that_is_printed() {
    let json =
        |args| serde_json::from_str::<Value>(&jungle_check(args, STORE_BUFFERING).output).unwrap();
    let table = json(&["-", "--json"]);
    assert_eq!(table["models"][3]["model"], "rmo");
    assert_eq!(table["models"][3]["barriers"]["nt_read"], false);
    let violation = &json(&["-", "--json", "--model", "sc"])["violation"];
    assert_eq!(violation["cases"][0]["cycle"].as_array().unwrap().len(), 4);
    assert_eq!(
        json(&["-", "--json", "--model", "sc", "--limit", "1"])["limit"]["kind"],
        "steps"
    );
}

#[test]
fn the_picture_is_saved_but_never_over_the_history() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let history = path("run.hist");
    std::fs::write(&history, STORE_BUFFERING).unwrap();
    let draw = |picture: &str| jungle_check(&[&history, "--model", "sc", "--svg", picture], "");

    assert_eq!(draw(&path("run.svg")).status, 1);
    assert_eq!(
        std::fs::read_to_string(path("run.svg")).unwrap(),
        draw("-").output
    );
    assert_eq!(draw(&path("./run.hist")).status, 2);
    assert_eq!(std::fs::read_to_string(&history).unwrap(), STORE_BUFFERING);
    assert!(
        draw(&path("missing/run.svg"))
            .errors
            .contains("cannot write")
    );
}

#[test]
fn the_manual_shows_what_the_command_prints() {
    let manual = include_str!("../../docs/checking.md");
    let mut examples = manual
        .split("```console\n")
        .skip(1)
        .map(|it| it.split("```").next().unwrap());
    let history = examples.next().unwrap().split_once('\n').unwrap().1;
    let examples: Vec<_> = examples
        .map(|example| example.split_once('\n').unwrap())
        .collect();
    assert!(!examples.is_empty());
    for (command, output) in examples {
        let args = command
            .strip_prefix("$ jungle check half.hist")
            .unwrap()
            .split_whitespace();
        let args: Vec<&str> = ["-"].into_iter().chain(args).collect();
        assert_eq!(jungle_check(&args, history).output, output);
    }
}
