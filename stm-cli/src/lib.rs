//! The `jungle` command as a library, so that other front ends can offer it too.

mod check;
mod files;
mod litmus;
mod progress;
mod run;

use std::ffi::OsString;
use std::path::Path;

use clap::{Parser, Subcommand};
use jungle_check::Outcome;

/// The exit status for bad input or a refused configuration.
const BAD_INPUT: u8 = 2;

/// Runs programs on the Jungle software transactional memory, and tests its guarantee.
#[derive(Parser)]
#[command(name = "jungle", bin_name = "jungle", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
    Run(run::Args),
    Litmus(litmus::Args),
}

/// Why a subcommand could not do its job: the cause and, where there is one, the way out.
struct Failure(String);

/// Runs the command and returns its exit status. The first of `args` is the program's name.
///
/// It uses the process's standard streams, and does not exit. `jungle run` replaces the process by
/// its program.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    run_with_preload(args, None)
}

/// As [`run()`], for a front end that has its own copy of `libjungle_preload.so` at this path.
pub fn run_with_preload(
    args: impl IntoIterator<Item = impl Into<OsString> + Clone>,
    preload: Option<&Path>,
) -> u8 {
    let cli = match Cli::try_parse_from(args) {
        Ok(cli) => cli,
        Err(error) => {
            // Nobody is left to tell if this fails.
            let _ = error.print();
            return if error.use_stderr() { BAD_INPUT } else { 0 };
        }
    };
    let result = match cli.command {
        Command::Check(args) => check::run(&args),
        Command::Run(args) => run::run(&args, preload),
        Command::Litmus(args) => litmus::run(&args),
    };
    result.unwrap_or_else(|Failure(message)| {
        files::complain(&format!("error: {message}"));
        BAD_INPUT
    })
}

fn exit_status(outcome: Outcome) -> u8 {
    match outcome {
        Outcome::Holds => 0,
        Outcome::Violated => 1,
        Outcome::Undecided => 3,
    }
}
