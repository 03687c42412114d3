//! Adding to a history. A refused addition leaves it unchanged.

use std::fmt;

use super::names::validate;
use super::{Action, History, MAX_OPERATIONS, Operation, Status, Transaction};
use crate::model::Dependency;
use crate::text::{format_value, quote};

/// Why an addition would make a history ill formed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HistoryError(pub(super) String);

impl fmt::Display for HistoryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for HistoryError {}

/// Each method that appends an operation returns its index. All of them refuse a name that a file
/// could not hold, and an operation past [`MAX_OPERATIONS`].
impl History {
    /// Sets the value that `variable` starts with, which is otherwise 0. It can have only one.
    pub fn init(&mut self, variable: &str, value: u64) -> Result<(), HistoryError> {
        let index = self.variable(variable)?;
        let known = *self.initial.entry(index).or_insert(value);
        if known != value {
            let (name, known) = (quote(variable), format_value(known));
            return Err(HistoryError(format!(
                "{name} already has the initial value {known}"
            )));
        }
        Ok(())
    }

    /// Starts a transaction. The thread must not be in one.
    pub fn start(&mut self, thread: &str) -> Result<usize, HistoryError> {
        self.admit(thread)?;
        if let Some(open) = self.open_transaction(thread) {
            let line = self.line(self.transactions[open].first());
            return Err(HistoryError(format!(
                "{} is still in the transaction from line {line}; transactions do not nest, \
                 so end it with commit or abort first",
                quote(thread)
            )));
        }
        let index = self.thread(thread);
        self.open[index] = Some(self.transactions.len());
        self.transactions.push(Transaction {
            operations: Vec::new(),
            status: Status::Live,
        });
        Ok(self.append(thread, Action::Start))
    }

    /// Appends a read that returned `value`. It is transactional if the thread is in a transaction.
    pub fn read(
        &mut self,
        thread: &str,
        variable: &str,
        value: u64,
    ) -> Result<usize, HistoryError> {
        self.admit(thread)?;
        let variable = self.variable(variable)?;
        Ok(self.append(thread, Action::Read { variable, value }))
    }

    /// Appends a write. It is transactional if the thread is in a transaction.
    pub fn write(
        &mut self,
        thread: &str,
        variable: &str,
        value: u64,
    ) -> Result<usize, HistoryError> {
        self.admit(thread)?;
        let variable = self.variable(variable)?;
        Ok(self.append(thread, Action::Write { variable, value }))
    }

    /// Ends the thread's transaction, which took effect.
    pub fn commit(&mut self, thread: &str) -> Result<usize, HistoryError> {
        self.end(thread, Action::Commit, Status::Committed)
    }

    /// Ends the thread's transaction, which did not take effect.
    pub fn abort(&mut self, thread: &str) -> Result<usize, HistoryError> {
        self.end(thread, Action::Abort, Status::Aborted)
    }

    /// Ends the thread's transaction with a commit that has not returned.
    pub fn commit_pending(&mut self, thread: &str) -> Result<usize, HistoryError> {
        self.end(thread, Action::CommitPending, Status::Pending)
    }

    /// Makes the access `operation` depend on `read`, an earlier read of its thread.
    pub fn depend(
        &mut self,
        operation: usize,
        read: usize,
        how: Dependency,
    ) -> Result<(), HistoryError> {
        let refuse = |cause: &str| Err(HistoryError(cause.to_owned()));
        let (Some(later), Some(earlier)) =
            (self.operations.get(operation), self.operations.get(read))
        else {
            return refuse("a dependency names an operation that is not in the history");
        };
        if later.action.access().is_none() {
            return refuse("only a read or a write can have a dependency");
        }
        if !matches!(earlier.action, Action::Read { .. }) {
            return refuse("an operation can depend only on a read");
        }
        if earlier.thread != later.thread || read >= operation {
            return refuse("an operation can depend only on an earlier read of its own thread");
        }
        self.operations[operation].dependencies.push((read, how));
        Ok(())
    }

    fn end(&mut self, thread: &str, action: Action, status: Status) -> Result<usize, HistoryError> {
        self.admit(thread)?;
        let Some(open) = self.open_transaction(thread) else {
            let (thread, keyword) = (quote(thread), action.keyword());
            return Err(HistoryError(format!(
                "{thread} is not in a transaction, so this {keyword} has no start"
            )));
        };
        let index = self.append(thread, action);
        self.transactions[open].status = status;
        self.open[self.operations[index].thread] = None;
        Ok(index)
    }

    /// Whether `thread` may have one more operation.
    fn admit(&self, thread: &str) -> Result<(), HistoryError> {
        if self.operations.len() == MAX_OPERATIONS {
            return Err(HistoryError(format!(
                "the history has more than the limit of {MAX_OPERATIONS} operations"
            )));
        }
        if ["init", "version"]
            .iter()
            .any(|word| thread.eq_ignore_ascii_case(word))
        {
            return Err(HistoryError(format!(
                "{} is a keyword, not a thread",
                quote(thread)
            )));
        }
        validate("thread", thread, &[':']).map_err(HistoryError)
    }

    fn open_transaction(&self, thread: &str) -> Option<usize> {
        self.open[self.threads.find(thread)?]
    }

    fn thread(&mut self, name: &str) -> usize {
        let index = self.threads.intern(name);
        self.open.resize(self.threads.all().len(), None);
        index
    }

    fn variable(&mut self, name: &str) -> Result<usize, HistoryError> {
        validate("variable", name, &[]).map_err(HistoryError)?;
        Ok(self.variables.intern(name))
    }

    fn append(&mut self, thread: &str, action: Action) -> usize {
        let index = self.operations.len();
        let thread = self.thread(thread);
        let transaction = self.open[thread];
        if let Some(open) = transaction {
            self.transactions[open].operations.push(index);
        }
        self.operations.push(Operation {
            thread,
            action,
            transaction,
            dependencies: Vec::new(),
        });
        index
    }
}
