//! A stable `rustdoc` accepts any error in a `compile_fail` sample, so this checks their codes.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const SOURCES: [&str; 5] = [
    include_str!("../../src/ame/step.rs"),
    include_str!("../../src/tagged.rs"),
    include_str!("../../src/tvar/private.rs"),
    include_str!("../../src/tvar/tx.rs"),
    include_str!("../../src/tvar/var.rs"),
];

/// The newest build of the library beside this test.
fn library(folder: &Path) -> PathBuf {
    let is_library = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.starts_with("libjungle_stm-") && name.ends_with(".rlib")
    };
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    let age = |path: &PathBuf| path.metadata().unwrap().modified().unwrap();
    paths.filter(is_library).max_by_key(age).unwrap()
}

/// What the compiler says about a `main` with these statements.
fn complaints(statements: &str) -> String {
    let this_test = std::env::current_exe().unwrap();
    let folder = this_test.parent().unwrap();
    let mut compiler = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args([
            "-",
            "--edition=2024",
            "--emit=metadata",
            "--error-format=short",
        ])
        .args(["--out-dir", env!("CARGO_TARGET_TMPDIR")])
        .arg(format!("-Ldependency={}", folder.display()))
        .arg(format!("--extern=jungle_stm={}", library(folder).display()))
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    write!(compiler.stdin.take().unwrap(), "fn main() {{{statements}}}").unwrap();
    String::from_utf8(compiler.wait_with_output().unwrap().stderr).unwrap()
}

#[test]
fn each_misuse_is_refused_for_the_stated_reason() {
    for source in SOURCES {
        let samples: Vec<_> = source.split("```compile_fail,").skip(1).collect();
        assert!(!samples.is_empty());
        for sample in samples {
            let (code, rest) = sample.split_once('\n').unwrap();
            let statements = rest.split_once("```").unwrap().0.replace("///", "");
            let said = complaints(&statements);
            let codes = said.split("error[").skip(1).map(|rest| &rest[..5]);
            let expected = BTreeSet::from([code]);
            assert_eq!(BTreeSet::from_iter(codes), expected, "{statements}\n{said}");
        }
    }
}
