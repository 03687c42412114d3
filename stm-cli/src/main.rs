//! The `jungle` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(jungle_cli::run(std::env::args_os()))
}
