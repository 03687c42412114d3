//! What each operation of a history means under one model and one guarantee.

use rustc_hash::FxHashMap;

use crate::checker::Guarantee;
use crate::history::{Action, History, Status};
use crate::model::{Access, Model};

/// The part that an operation plays for other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// A start, an end, a write that nobody else can see, or a read of such a write.
    Silent,
    /// A read from shared memory.
    Read,
    /// The same, of the value that its thread just wrote there.
    ForwardedRead,
    /// A write to shared memory.
    Write,
    /// The same, if the pending commit of this transaction takes effect.
    PendingWrite(usize),
}

pub(crate) struct Subject<'a> {
    pub history: &'a History,
    pub model: &'a dyn Model,
    pub guarantee: Guarantee,
    pub roles: Vec<Role>,
    /// A write, and a read in its transaction that had to return it and did not.
    pub missed_own_write: Option<(usize, usize)>,
    /// Pending transactions that can only have committed.
    pub must_commit: Vec<usize>,
}

impl<'a> Subject<'a> {
    pub fn new(history: &'a History, model: &'a dyn Model, guarantee: Guarantee) -> Self {
        let mut subject = Self {
            history,
            model,
            guarantee,
            roles: vec![Role::Silent; history.operations().len()],
            missed_own_write: None,
            must_commit: Vec::new(),
        };
        subject.cast_plain_accesses();
        for transaction in 0..history.transactions().len() {
            subject.cast_transaction(transaction);
        }
        subject
    }

    /// How the model's reordering rule sees a read or a write.
    pub fn access(&self, operation: usize) -> Access {
        match (
            self.history.operations()[operation].action,
            self.roles[operation],
        ) {
            (Action::Write { .. }, _) => Access::Write,
            (_, Role::ForwardedRead) => Access::ForwardedRead,
            _ => Access::Read,
        }
    }

    fn cast_plain_accesses(&mut self) {
        let mut latest_transaction = vec![None; self.history.threads().len()];
        let mut buffered = FxHashMap::default();
        for (role, operation) in self.roles.iter_mut().zip(self.history.operations()) {
            let thread = operation.thread;
            if operation.transaction.is_some() {
                latest_transaction[thread] = operation.transaction;
            } else if let Some((variable, value)) = operation.action.access() {
                let entry = (value, latest_transaction[thread]);
                *role = if matches!(operation.action, Action::Write { .. }) {
                    buffered.insert((thread, variable), entry);
                    Role::Write
                } else if buffered.get(&(thread, variable)) == Some(&entry) {
                    Role::ForwardedRead
                } else {
                    Role::Read
                };
            }
        }
    }

    fn cast_transaction(&mut self, index: usize) {
        let transaction = &self.history.transactions()[index];
        let atomic = self.guarantee == Guarantee::Opacity;
        let write_role = match transaction.status {
            Status::Committed => Role::Write,
            Status::Pending => Role::PendingWrite(index),
            Status::Aborted | Status::Live => Role::Silent,
        };
        let mut written = FxHashMap::default();
        let mut shared_its_writes = false;
        for &operation in &transaction.operations {
            match self.history.operations()[operation].action {
                Action::Write { variable, value } => {
                    self.roles[operation] = write_role;
                    let earlier = written.insert(variable, (operation, value));
                    if let (Some((overwritten, _)), true) = (earlier, atomic) {
                        self.roles[overwritten] = Role::Silent;
                    }
                }
                Action::Read { variable, value } => match written.get(&variable) {
                    None => self.roles[operation] = Role::Read,
                    Some(&(_, own)) if own == value => {}
                    Some(&(write, _)) if atomic || write_role == Role::Silent => {
                        self.missed_own_write.get_or_insert((write, operation));
                    }
                    // Under a global lock, a plain write can replace one that reached memory.
                    Some(_) => {
                        self.roles[operation] = Role::Read;
                        shared_its_writes = true;
                    }
                },
                _ => {}
            }
        }
        if shared_its_writes && transaction.status == Status::Pending {
            self.must_commit.push(index);
            for &operation in &transaction.operations {
                if self.roles[operation] == write_role {
                    self.roles[operation] = Role::Write;
                }
            }
        }
    }
}
