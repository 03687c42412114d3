//! The history checker. Searches run with the interpreter released.

use crate::errors;
use jungle_check::text::{TextError, read_limited};
use jungle_check::{Checker, DEFAULT_LIMIT, Guarantee, Model, Report, model};
use pyo3::prelude::*;
use std::fs::File;
use std::io;
use std::path::PathBuf;

pub fn format_error(py: Python<'_>, source: &str, error: &TextError) -> PyErr {
    let message = format!(
        "{source}:{}:{}: {}",
        error.line, error.column, error.message
    );
    errors::named(py, "FormatError", message)
}

pub fn unknown_name(py: Python<'_>, error: impl ToString) -> PyErr {
    errors::named(py, "UnknownNameError", error.to_string())
}

/// The names of all models, strongest first.
#[pyfunction]
pub fn model_names() -> Vec<String> {
    model::all()
        .iter()
        .map(|model| model.name().into())
        .collect()
}

/// A parsed history.
#[pyclass(module = "jungle_stm._native", frozen)]
pub struct History(jungle_check::History);

#[pymethods]
impl History {
    #[new]
    fn new(py: Python<'_>, text: &[u8], source: &str) -> PyResult<Self> {
        py.detach(|| jungle_check::History::from_bytes(text))
            .map(Self)
            .map_err(|error| format_error(py, source, &error))
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    /// The thread and the text of each operation, and whether it is part of a transaction.
    fn operations(&self) -> Vec<(String, String, bool)> {
        let describe = |operation: &jungle_check::history::Operation| {
            let keyword = operation.action.keyword();
            let text = match operation.action.access() {
                Some((variable, value)) => {
                    let value = jungle_check::text::format_value(value);
                    format!("{keyword} {} {value}", self.0.variables()[variable])
                }
                None => keyword.into(),
            };
            (
                self.0.threads()[operation.thread].clone(),
                text,
                operation.transaction.is_some(),
            )
        };
        self.0.operations().iter().map(describe).collect()
    }

    fn check(
        slf: Bound<'_, Self>,
        model: &str,
        guarantee: &str,
        limit: Option<u64>,
    ) -> PyResult<Verdict> {
        let (py, history) = (slf.py(), &slf.get().0);
        let model = model::by_name(model).map_err(|error| unknown_name(py, error))?;
        let guarantee = guarantee.parse().map_err(|error| unknown_name(py, error))?;
        let limit = limit.unwrap_or(DEFAULT_LIMIT);
        let verdict = py.detach(|| Checker::new(model, guarantee).limit(limit).check(history));
        Ok(Verdict {
            history: slf.unbind(),
            model,
            guarantee,
            verdict,
        })
    }
}

/// The result of one check.
#[pyclass(module = "jungle_stm._native", frozen)]
pub struct Verdict {
    history: Py<History>,
    model: &'static dyn Model,
    guarantee: Guarantee,
    verdict: jungle_check::Verdict,
}

impl Verdict {
    fn report(&self) -> Report<'_> {
        Report::new(
            &self.history.get().0,
            self.model,
            self.guarantee,
            &self.verdict,
        )
    }
}

#[pymethods]
impl Verdict {
    /// The model, the guarantee and the outcome.
    fn summary(&self) -> (&str, &str, &str) {
        (
            self.model.name(),
            self.guarantee.name(),
            self.verdict.outcome().name(),
        )
    }

    fn text(&self) -> String {
        self.report().to_string()
    }

    fn json(&self) -> String {
        self.report().to_json()
    }

    fn svg(&self) -> String {
        self.report().to_svg()
    }
}

/// Reads a history or litmus file, up to the size that their formats allow.
#[pyfunction]
pub fn read_file(py: Python<'_>, path: PathBuf) -> PyResult<Vec<u8>> {
    py.detach(|| File::open(&path).and_then(read_limited))
        .map_err(|error| {
            io::Error::new(error.kind(), format!("cannot read {path:?}: {error}")).into()
        })
}
