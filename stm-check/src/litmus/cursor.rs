//! What a thread does next. This is the one interpreter of programs.

use super::program::{Access, Expression, Instruction, Program};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Start,
    Read,
    Write,
    Commit,
    /// The program aborted the transaction, and goes on after it.
    Abort,
    /// The program gave the transaction up, to run it again after a change.
    Retry,
    /// The engine aborted the transaction, which runs again.
    Conflict,
}

impl Kind {
    pub fn ends_transaction(self) -> bool {
        !matches!(self, Self::Start | Self::Read | Self::Write)
    }
}

/// One operation of a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Event {
    pub thread: usize,
    pub kind: Kind,
    /// The index of its instruction.
    pub at: usize,
    pub is_transactional: bool,
    pub variable: usize,
    pub value: u64,
    /// Sets of the thread's reads, by their numbers: this one, and those that it depends on.
    pub read: u64,
    pub data: u64,
    pub control: u64,
}

/// A thread's registers, and its place in its code.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cursor {
    thread: usize,
    at: usize,
    pub values: Vec<u64>,
    /// For each register, the reads that its value comes from.
    sources: Vec<u64>,
    /// The state at the start of the open transaction.
    start: Option<Box<Self>>,
}

impl Cursor {
    pub fn new(program: &Program, thread: usize) -> Self {
        let registers = program.threads[thread].registers.len();
        Self {
            thread,
            at: 0,
            values: vec![0; registers],
            sources: vec![0; registers],
            start: None,
        }
    }

    /// One for each thread.
    pub fn all(program: &Program) -> Vec<Self> {
        let threads = 0..program.threads.len();
        threads.map(|thread| Self::new(program, thread)).collect()
    }

    /// Runs up to the next operation and returns it. A read's value is for the caller to fill in.
    pub fn next(&mut self, program: &Program) -> Option<Event> {
        loop {
            self.at = match program.threads[self.thread].code.get(self.at)? {
                Instruction::Assign(register, value) => {
                    self.sources[*register] = self.sources_of(value);
                    self.values[*register] = value.evaluate(&self.values);
                    self.at + 1
                }
                Instruction::Branch { register, .. } if self.values[*register] != 0 => self.at + 1,
                Instruction::Branch { target, .. } | Instruction::Jump(target) => *target,
                Instruction::Read { access, number, .. } => {
                    let mut event = self.access(Kind::Read, access);
                    event.read = 1 << number;
                    return Some(event);
                }
                Instruction::Write(access, value) => {
                    let mut event = self.access(Kind::Write, access);
                    let variable = &program.variables[access.variable];
                    event.value = variable.cut(value.evaluate(&self.values));
                    event.data |= self.sources_of(value);
                    return Some(event);
                }
                Instruction::Start => return Some(self.event(Kind::Start)),
                Instruction::Commit => return Some(self.event(Kind::Commit)),
                Instruction::Abort => return Some(self.event(Kind::Abort)),
                Instruction::Retry => return Some(self.event(Kind::Retry)),
            };
        }
    }

    /// Moves past what [`next`](Self::next) returned, or past a conflict in its place.
    pub fn apply(&mut self, program: &Program, event: &Event) {
        let code = &program.threads[self.thread].code;
        match event.kind {
            Kind::Start => self.start = Some(Box::new(self.clone())),
            Kind::Read | Kind::Write => {
                if let Instruction::Read { register, .. } = code[self.at] {
                    (self.values[register], self.sources[register]) = (event.value, event.read);
                }
            }
            Kind::Commit | Kind::Abort => {
                self.start = None;
                while !matches!(code[self.at], Instruction::Commit) {
                    self.at += 1;
                }
            }
            Kind::Retry | Kind::Conflict => {
                if let Some(start) = self.start.take() {
                    *self = *start;
                }
                return;
            }
        }
        self.at += 1;
    }

    /// An event of this kind at the current place.
    pub fn event(&self, kind: Kind) -> Event {
        Event {
            thread: self.thread,
            kind,
            at: self.at,
            is_transactional: self.start.is_some() || kind == Kind::Start,
            variable: 0,
            value: 0,
            read: 0,
            data: 0,
            control: 0,
        }
    }

    fn access(&self, kind: Kind, access: &Access) -> Event {
        let union = |registers: &[usize]| registers.iter().fold(0, |all, &r| all | self.sources[r]);
        Event {
            variable: access.variable,
            data: union(&access.data),
            control: union(&access.control),
            ..self.event(kind)
        }
    }

    fn sources_of(&self, expression: &Expression) -> u64 {
        let mut sources = 0;
        expression.visit(&mut |part| {
            if let Expression::Name(register) = part {
                sources |= self.sources[*register];
            }
        });
        sources
    }
}
