//! `jungle run`. The program replaces this process, so signals and the exit status are its own.

mod library;
mod program;

use std::ffi::OsString;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use jungle_stm::{Config, Engine, Model, switch};

use crate::{Failure, files};

/// The statuses with which a shell says that it could not start a program.
const CANNOT_EXECUTE: u8 = 126;
const NOT_FOUND: u8 = 127;

/// Run a program that was built with gcc -fgnu-tm on Jungle in place of libitm
#[derive(clap::Args)]
#[command(after_help = "\
Exit status: the program's own. If it does not start: 2 for a refused configuration or a program
that cannot be preloaded, 126 if it cannot be executed, 127 if it is not found.")]
pub(crate) struct Args {
    /// records or global-lock [default: JUNGLE_ENGINE, else records]
    #[arg(long, value_name = "E")]
    engine: Option<String>,

    /// sc, tso (x86), pso, rmo (java), alpha, relaxed or junk-sc [default: JUNGLE_MODEL, else sc]
    #[arg(long, value_name = "M")]
    model: Option<String>,

    /// opacity, or sgla for single global lock atomicity [default: JUNGLE_GUARANTEE, else opacity]
    #[arg(long, value_name = "G")]
    guarantee: Option<String>,

    /// Isolate transactions from the plain stores of legacy code, by write-protecting the pages
    /// that they use. The model is then alpha by default
    #[arg(long)]
    guard: bool,

    /// As --guard, and print the stores that trapped most often to standard error at exit
    #[arg(long)]
    guard_report: bool,

    /// Print the counters to standard error when a process that ran transactions exits
    #[arg(long)]
    stats: bool,

    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn run(args: &Args, bundled_library: Option<&Path>) -> Result<u8, Failure> {
    let config = config(args)?;
    let library = library::find(bundled_library)?;
    let name = &args.command[0];
    program::check(name)?;

    let mut command = Command::new(name);
    command
        .args(&args.command[1..])
        .env("JUNGLE_ENGINE", config.engine().name())
        .env("JUNGLE_GUARANTEE", config.guarantee().name());
    // A model that nobody chose stays unset, since `tm_guard` is refused only under a chosen `sc`.
    if args.model.is_some() || config.model() != Model::default() {
        command.env("JUNGLE_MODEL", config.model().name());
    }
    if args.stats {
        command.env("JUNGLE_STATS", "on");
    }
    if args.guard || args.guard_report {
        command.env("JUNGLE_GUARD", "on");
    }
    if args.guard_report {
        command.env("JUNGLE_GUARD_REPORT", "on");
    }
    library::preload(&mut command, &library)?;

    let error = command.exec();
    files::complain(&format!("error: cannot run {name:?}: {error}"));
    if error.kind() != io::ErrorKind::NotFound {
        return Ok(CANNOT_EXECUTE);
    }
    if !name.as_encoded_bytes().contains(&b'/') && Path::new(name).is_file() {
        let here = Path::new(".").join(name);
        files::complain(&format!("  for the file in this folder, write {here:?}"));
    }
    Ok(NOT_FOUND)
}

fn config(args: &Args) -> Result<Config, Failure> {
    let is_inherited = switch("JUNGLE_GUARD", false).map_err(|error| Failure(error.to_string()))?;
    let parse = match args.guard || args.guard_report || is_inherited {
        true => Config::for_guard,
        false => Config::from_names,
    };
    let config = parse(
        args.engine.as_deref(),
        args.model.as_deref(),
        args.guarantee.as_deref(),
    )
    .map_err(|error| Failure(error.to_string()))?;
    if config.engine() == Engine::Tagged {
        let cause = "the tagged engine cannot run compiled transactions\n  \
                     it needs a tag beside each variable\n  use --engine records or global-lock";
        return Err(Failure(cause.into()));
    }
    Ok(config)
}
