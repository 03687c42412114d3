//! `jungle litmus`, run as a user runs it.

use std::fs;
use std::path::Path;
use std::process::Command;

const HALF: &str = "thread p1 { atomic { write x 1; write y 1 } }
thread p2 { r1 = read x; r2 = read y }
exists r1 == 1 and r2 == 0";

/// Runs the command in a folder, with `half.litmus` as its input. Returns its status and all text.
fn litmus_in(folder: &Path, args: &str) -> (i32, String) {
    let program = folder.join("half.litmus");
    fs::write(&program, HALF).unwrap();
    fs::write(folder.join("bad.litmus"), "thread p {\n  write x\n}").unwrap();
    let finished = Command::new(env!("CARGO_BIN_EXE_jungle"))
        .arg("litmus")
        .args(args.split_whitespace())
        .env_clear()
        .current_dir(folder)
        .stdin(fs::File::open(program).unwrap())
        .output()
        .unwrap();
    let text = String::from_utf8([finished.stdout, finished.stderr].concat()).unwrap();
    (finished.status.code().unwrap(), text)
}

#[test]
fn the_exit_status_is_the_verdict() {
    let folder = tempfile::tempdir().unwrap();
    for (args, status, words) in [
        ("half.litmus", 0, "not reached, forbidden"),
        ("- --model Java", 0, ": reached, allowed"),
        ("- --model rmo --against tso", 1, "judged against tso"),
        (
            "--engine global-lock --model alpha --against rmo",
            1,
            "lazy-init-data: violated",
        ),
        (
            "--engine global-lock --guarantee sgla",
            0,
            " hold, 0 violated, 0 undecided",
        ),
        (
            "--engine tagged --model rmo --random 3 --seed 7",
            0,
            "random-9",
        ),
        ("--only zombie --fault no-read-validation", 1, "schedule: "),
        ("--only zombie,write-skew --rare-paths", 0, "2 hold"),
        ("- --real-threads --runs 700", 0, "700 runs"),
        ("- --limit 1", 3, "A higher --limit"),
        ("--list", 0, "late-write-back-relayed"),
        ("--only zombie --print", 0, "write x 42"),
        ("bad.litmus", 2, "bad.litmus:2:10: expected a value"),
        ("missing.litmus", 2, "cannot read missing.litmus"),
        ("zombie", 2, "use --only zombie"),
        ("--only nothing", 2, "--list"),
        (
            "--engine tagged --model sc",
            2,
            "cannot provide the sc model",
        ),
        ("--engine global-lock", 2, "--guarantee sgla"),
        ("--model weak", 2, "the models are"),
        ("--fault store-for-cas", 2, "use --engine global-lock"),
        ("--replay p1:1", 2, "belongs to one program"),
        ("half.litmus --svg half.litmus", 2, "would overwrite"),
    ] {
        let (actual, text) = litmus_in(folder.path(), args);
        assert!(
            actual == status && text.contains(words),
            "{args}: {actual}\n{text}"
        );
    }
}

#[test]
fn a_violation_can_be_replayed_and_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let args = "half.litmus --model rmo --against tso";
    let (_, text) = litmus_in(folder.path(), args);
    let schedule = text
        .lines()
        .find_map(|line| line.strip_prefix("  schedule: "));
    let replay = format!("{args} --svg half.svg --replay {}", schedule.unwrap());
    let (status, text) = litmus_in(folder.path(), &replay);
    assert!(status == 1 && text.contains("p1 store x: 0 -> 1"), "{text}");
    let picture = fs::read_to_string(folder.path().join("half.svg")).unwrap();
    assert!(picture.starts_with("<svg"));
}

/// A command is followed by all that it prints, or has a comment with a part of that.
#[test]
fn the_manual_shows_what_the_command_prints() {
    let folder = tempfile::tempdir().unwrap();
    let pages = [
        include_str!("../../docs/litmus.md"),
        include_str!("../../docs/models.md"),
    ];
    assert!(pages[0].contains(HALF));
    for page in pages {
        let examples: Vec<_> = page.split("$ jungle litmus ").skip(1).collect();
        assert!(!examples.is_empty());
        for example in examples {
            let (line, shown) = example
                .split("```")
                .next()
                .unwrap()
                .split_once('\n')
                .unwrap();
            let (args, comment) = line.split_once("# ").unwrap_or((line, ""));
            let (status, text) = litmus_in(folder.path(), args);
            match shown {
                "" => assert!(status == 0 && text.contains(comment), "{args}\n{text}"),
                _ => assert_eq!(text, shown),
            }
        }
    }
}

/// A table row with a command ends in its exit status, or else is about a violation.
#[test]
fn the_commands_on_the_page_about_the_paper_do_what_it_says() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let page = fs::read_to_string(root.join("docs/paper.md")).unwrap();
    let rows = page.lines().filter_map(|row| row.split_once("| `jungle "));
    let mut commands = 0;
    for (args, rest) in rows.filter_map(|(_, rest)| rest.split_once('`')) {
        let finished = Command::new(env!("CARGO_BIN_EXE_jungle"))
            .args(args.split(' '))
            .env_clear()
            .current_dir(&root)
            .output()
            .unwrap();
        let expected = i32::from(rest != " | 0 |");
        assert_eq!(finished.status.code(), Some(expected), "jungle {args}");
        commands += 1;
    }
    assert!(commands > 25);
}
