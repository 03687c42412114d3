//! The safe interface: variables, composition, containers and Automatic Mutual Exclusion.
//!
//! Tests that keep two transactions open on one thread are in modules named `stepped`.

mod allocator;
mod ame;
mod compile_errors;
mod compose;
mod drops;
mod histories;
mod map;
mod private;
mod queue;
mod strong_semantics;
mod support;
mod values;

use std::process::Command;

/// There a plain non-transactional store can slip under a commit, so nothing here may use one.
#[test]
fn all_of_this_holds_on_the_global_lock_engine_under_relaxed() {
    let skipped = [
        "global_lock_engine",
        "compile_errors",
        "stepped",
        "two_threads_that_add",
        "strong_semantics",
    ];
    let run = Command::new(std::env::current_exe().unwrap())
        .args(skipped.iter().flat_map(|name| ["--skip", name]))
        .env("JUNGLE_ENGINE", "global-lock")
        .env("JUNGLE_MODEL", "relaxed")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&run.stdout);
    assert!(run.status.success(), "{}\n{report}", run.status);
    assert!(report.contains("drops::"), "{report}");
}
