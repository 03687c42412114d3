//! A litmus program, compiled to a list of instructions for each thread. Jumps only go forward.

use std::fmt;

/// The newest version of the file format. Every later release reads it.
pub const FORMAT_VERSION: u64 = 1;
/// The most threads in a program.
pub const MAX_THREADS: usize = 8;
/// The most reads in one thread, so that a set of them fits a word.
pub(super) const MAX_READS: u32 = u64::BITS;
/// The name of the thread that a history gains if the condition asks about final values.
pub(super) const OBSERVER: &str = "final";

/// A litmus program. It is parsed from text, and displays as that text.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub(super) name: String,
    pub(super) source: String,
    pub(super) variables: Vec<Variable>,
    pub(super) threads: Vec<Thread>,
    /// What an outcome consists of.
    pub(super) columns: Vec<Column>,
    pub(super) condition: Option<Condition>,
}

impl Program {
    /// Its name in reports.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The same program under this name.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        let name = name.into();
        Self { name, ..self }
    }

    /// The comment on its first line, if there is one.
    pub fn summary(&self) -> &str {
        let first = self.source.lines().next().unwrap_or_default();
        first.strip_prefix('#').unwrap_or_default().trim()
    }

    /// The names of the parts of an outcome: each register as `THREAD:REGISTER`, and then the
    /// variables that the condition mentions.
    pub fn outcome_names(&self) -> Vec<String> {
        let name = |column: &Column| match *column {
            Column::Register { thread, register } => {
                let thread = &self.threads[thread];
                format!("{}:{}", thread.name, thread.registers[register])
            }
            Column::Variable(variable) => self.variables[variable].name.clone(),
        };
        self.columns.iter().map(name).collect()
    }

    /// The variables whose final values are part of an outcome.
    pub(super) fn observed(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().filter_map(|column| match *column {
            Column::Variable(variable) => Some(variable),
            Column::Register { .. } => None,
        })
    }

    /// The value of each variable before any thread runs.
    pub(super) fn initial_memory(&self) -> Vec<u64> {
        self.variables.iter().map(Variable::initial_value).collect()
    }

    pub(super) fn uses_retry(&self) -> bool {
        let mut code = self.threads.iter().flat_map(|thread| &thread.code);
        code.any(|instruction| matches!(instruction, Instruction::Retry))
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Variable {
    pub name: String,
    pub initial: Option<u64>,
    /// The first variable of its word: itself, unless it is packed.
    pub word: usize,
    /// Its place in that word, in bytes.
    pub offset: usize,
    pub size: usize,
}

impl Variable {
    pub fn initial_value(&self) -> u64 {
        self.cut(self.initial.unwrap_or(0))
    }

    /// As much of `value` as the variable holds.
    pub fn cut(&self, value: u64) -> u64 {
        value & (u64::MAX >> (64 - 8 * self.size))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Thread {
    pub name: String,
    /// Those without a name hold the conditions of branches.
    pub registers: Vec<String>,
    pub code: Vec<Instruction>,
    pub reads: u32,
}

impl Thread {
    pub fn has_transaction(&self) -> bool {
        self.code.iter().any(|it| matches!(it, Instruction::Start))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Register { thread: usize, register: usize },
    Variable(usize),
}

/// The `exists` line. Its expression is over the columns.
#[derive(Clone, Debug)]
pub(super) struct Condition {
    pub text: String,
    pub expression: Expression,
}

#[derive(Clone, Debug)]
pub(super) enum Instruction {
    /// `number` counts the thread's reads.
    Read {
        access: Access,
        register: usize,
        number: u32,
    },
    Write(Access, Expression),
    Assign(usize, Expression),
    /// Jumps if the register is 0.
    Branch {
        register: usize,
        target: usize,
    },
    Jump(usize),
    Start,
    Commit,
    /// Goes on after the next `Commit`.
    Abort,
    Retry,
}

/// A variable, and the registers that an access to it depends on.
#[derive(Clone, Debug)]
pub(super) struct Access {
    pub variable: usize,
    pub data: Vec<usize>,
    pub control: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(super) enum Expression {
    Constant(u64),
    /// A register or, in a condition, a column.
    Name(usize),
    Binary(Operator, Box<[Expression; 2]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Plus,
    Minus,
    Times,
}

impl Expression {
    pub fn binary(operator: Operator, left: Self, right: Self) -> Self {
        Self::Binary(operator, Box::new([left, right]))
    }

    /// Arithmetic wraps around, and comparisons are signed.
    pub fn evaluate(&self, values: &[u64]) -> u64 {
        let (operator, operands) = match self {
            Self::Constant(value) => return *value,
            Self::Name(index) => return values[*index],
            Self::Binary(operator, operands) => (operator, operands),
        };
        let left = operands[0].evaluate(values).cast_signed();
        let right = operands[1].evaluate(values).cast_signed();
        let result = match operator {
            Operator::Or => i64::from(left != 0 || right != 0),
            Operator::And => i64::from(left != 0 && right != 0),
            Operator::Equal => i64::from(left == right),
            Operator::Unequal => i64::from(left != right),
            Operator::Less => i64::from(left < right),
            Operator::AtMost => i64::from(left <= right),
            Operator::Greater => i64::from(left > right),
            Operator::AtLeast => i64::from(left >= right),
            Operator::Plus => left.wrapping_add(right),
            Operator::Minus => left.wrapping_sub(right),
            Operator::Times => left.wrapping_mul(right),
        };
        result.cast_unsigned()
    }

    /// Calls `visitor` with this expression and with each part of it.
    pub fn visit(&self, visitor: &mut impl FnMut(&Self)) {
        visitor(self);
        if let Self::Binary(_, operands) = self {
            operands.iter().for_each(|operand| operand.visit(visitor));
        }
    }
}

impl Instruction {
    /// The variable of a read or a write, and whether it is a write.
    pub fn access(&self) -> Option<(usize, bool)> {
        match self {
            Self::Read { access, .. } => Some((access.variable, false)),
            Self::Write(access, _) => Some((access.variable, true)),
            _ => None,
        }
    }
}
