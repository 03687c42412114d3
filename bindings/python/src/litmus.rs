//! The litmus explorer. It runs with the interpreter released.

use crate::checking::{format_error, unknown_name};
use crate::errors::{self, refusal};
use crate::thread::Thread;
use jungle_check::litmus::{self, Litmus, Program};
use jungle_check::model;
use jungle_check::text::format_value;
use jungle_stm::Config;
use pyo3::prelude::*;

/// The name and the text of each built-in program.
#[pyfunction]
pub fn litmus_programs() -> Vec<(String, String)> {
    let entry = |program: &Program| (program.name().into(), program.to_string());
    litmus::catalogue().iter().map(entry).collect()
}

/// How to run a program, as a dictionary.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request {
    engine: String,
    model: String,
    guarantee: String,
    against: Option<String>,
    limit: Option<u64>,
    runs: Option<u64>,
}

/// What was found, as a dictionary.
#[derive(IntoPyObject)]
pub struct Findings {
    text: String,
    outcome: &'static str,
    against: String,
    columns: Vec<String>,
    /// The values as text, the runs, and whether the outcome is allowed and meets the condition.
    rows: Vec<(Vec<String>, u64, bool, bool)>,
    counterexample: Option<String>,
}

/// Runs the program with this text, or else the built-in one of this name.
#[pyfunction]
pub fn run_litmus(
    py: Python<'_>,
    name: &str,
    text: Option<&[u8]>,
    request: Request,
) -> PyResult<Findings> {
    let program = match text {
        Some(text) => Program::from_bytes(text)
            .map_err(|error| format_error(py, name, &error))?
            .named(name),
        None => litmus::from_catalogue(name).map_err(|error| unknown_name(py, error))?,
    };
    let config = Config::from_names(
        Some(&request.engine),
        Some(&request.model),
        Some(&request.guarantee),
    );
    let config = config.map_err(|error| refusal(py, &error))?;
    let against = model::by_name(request.against.as_deref().unwrap_or(config.model().name()));
    let against = against.map_err(|error| unknown_name(py, error))?;
    let found = Thread::get(py).detach(|| {
        let limit = request.limit.unwrap_or(litmus::DEFAULT_LIMIT);
        let litmus = Litmus::new(config).against(against).limit(limit);
        match request.runs {
            Some(runs) => litmus.sample(&program, runs),
            None => litmus.explore(&program),
        }
    });
    let found = found.map_err(|error| errors::named(py, "RefusedError", error.to_string()))?;
    let row = |row: &litmus::Row| {
        let values = row.values.iter().copied().map(format_value).collect();
        (values, row.runs, row.is_allowed, row.meets_condition)
    };
    Ok(Findings {
        text: found.to_string(),
        outcome: found.outcome().name(),
        rows: found.rows.iter().map(row).collect(),
        against: found.against,
        columns: found.columns,
        counterexample: found.violation.map(|run| run.history.to_string()),
    })
}
