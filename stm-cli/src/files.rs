//! Input and output for the subcommands. `-` names a standard stream.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use jungle_check::text::{self, TextError};

use crate::Failure;

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// What messages call an input.
pub(crate) fn name_of(path: &Path) -> String {
    match is_standard_stream(path) {
        true => "<stdin>".to_owned(),
        false => path.display().to_string(),
    }
}

/// Reads a file and parses it. A mistake is reported as `FILE:LINE:COLUMN: cause`.
pub(crate) fn load<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, TextError>,
) -> Result<T, Failure> {
    let name = name_of(path);
    let bytes = match is_standard_stream(path) {
        true => text::read_limited(io::stdin().lock()),
        false => File::open(path).and_then(text::read_limited),
    };
    let bytes = bytes.map_err(|error| Failure(format!("cannot read {name}: {error}")))?;
    parse(&bytes).map_err(|error| {
        Failure(format!(
            "{name}:{}:{}: {}",
            error.line, error.column, error.message
        ))
    })
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
pub(crate) fn print(text: &str) -> Result<(), Failure> {
    let mut output = io::stdout().lock();
    match output
        .write_all(text.as_bytes())
        .and_then(|()| output.flush())
    {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error.
pub(crate) fn complain(line: &str) {
    // Nobody is left to tell if this fails.
    let _ = writeln!(io::stderr(), "{line}");
}

pub(crate) fn save(path: &Path, text: &str) -> Result<(), Failure> {
    std::fs::write(path, text)
        .map_err(|error| Failure(format!("cannot write {}: {error}", path.display())))
}

pub(crate) fn is_same_file(first: &Path, second: &Path) -> bool {
    matches!((first.canonicalize(), second.canonicalize()), (Ok(a), Ok(b)) if a == b)
}
