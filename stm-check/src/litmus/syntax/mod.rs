//! The reader of litmus files: the lines at the top level.

mod expression;
mod statement;
mod tokens;

use std::str::FromStr;

use super::program::{Column, Condition, FORMAT_VERSION, MAX_THREADS, Program, Thread, Variable};
use crate::text::{self, TextError, quote};
use tokens::{Token, Tokens};

/// The largest litmus file, in bytes.
const MAX_BYTES: usize = 1 << 20;
const MAX_VARIABLES: usize = 256;
/// The most variables in one word.
const MAX_PACKED: usize = 8;

type Parsed<T = ()> = Result<T, TextError>;

impl Program {
    /// Parses the bytes of a litmus file, in any encoding that [`text::decode`] knows.
    ///
    /// # Errors
    /// The first mistake, with its line and column.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TextError> {
        if bytes.len() > MAX_BYTES {
            let cause = format!("the file is larger than the limit of {MAX_BYTES} bytes");
            return Err(TextError::new(1, 1, cause));
        }
        let source = text::decode(bytes)?;
        let mut parser = Parser {
            tokens: Tokens::new(&source)?,
            program: Self::default(),
            assigned: Vec::new(),
        };
        parser.file()?;
        let program = parser.program.named("program");
        Ok(Self { source, ..program })
    }
}

impl FromStr for Program {
    type Err = TextError;

    fn from_str(text: &str) -> Result<Self, TextError> {
        Self::from_bytes(text.as_bytes())
    }
}

struct Parser<'a> {
    tokens: Tokens<'a>,
    program: Program,
    /// The registers on the left of the assignments so far.
    assigned: Vec<Token<'a>>,
}

impl Parser<'_> {
    fn file(&mut self) -> Parsed {
        while self.tokens.skip_separators() {
            let first = self.tokens.next();
            match &*first.text.to_ascii_lowercase() {
                "version" => self.version(first)?,
                "init" => self.init()?,
                "pack" => self.pack(first)?,
                "thread" => self.thread(first)?,
                "exists" => self.exists(first)?,
                _ => return Err(self.unknown_line(first)),
            }
            if !first.is("thread") {
                self.tokens.end_statement()?;
            }
        }
        if self.program.threads.is_empty() {
            let cause = "the program has no thread; write one as: thread p1 { write x 1 }";
            return Err(self.tokens.peek().error(cause));
        }
        Ok(())
    }

    fn unknown_line(&self, first: Token) -> TextError {
        let mut error = first.unexpected("thread, init, pack, exists or version");
        let second = self.tokens.peek();
        if first.is("/") {
            error.message += "; a comment starts with #";
        } else if ["start", "read", "write"]
            .iter()
            .any(|word| second.is(word))
        {
            error.message += "; if this is a history, give it to jungle check";
        }
        error
    }

    fn version(&mut self, keyword: Token) -> Parsed {
        let version = self.tokens.number()?;
        text::check_version(version, FORMAT_VERSION).map_err(|cause| keyword.error(cause))
    }

    fn init(&mut self) -> Parsed {
        loop {
            let name = self.tokens.peek();
            let index = self.variable()?;
            self.tokens.skip("=");
            let value = self.tokens.number()?;
            let variable = &mut self.program.variables[index];
            if *variable.initial.get_or_insert(value) != value {
                let cause = format!("{} already has another initial value", quote(name.text));
                return Err(name.error(cause));
            }
            check_fit(variable, name)?;
            if !self.tokens.skip(",") {
                return Ok(());
            }
        }
    }

    fn pack(&mut self, keyword: Token) -> Parsed {
        let mut members: Vec<(usize, Token)> = Vec::new();
        while !self.tokens.at_end_of_statement() && members.len() <= MAX_PACKED {
            let name = self.tokens.peek();
            members.push((self.variable()?, name));
            self.tokens.skip(",");
        }
        if !(2..=MAX_PACKED).contains(&members.len()) {
            return Err(keyword.error(format!("a word holds 2 to {MAX_PACKED} packed variables")));
        }
        let (word, size) = (members[0].0, 8 / members.len().next_power_of_two());
        for (position, (index, name)) in members.into_iter().enumerate() {
            let variable = &mut self.program.variables[index];
            if variable.size != 8 {
                return Err(name.error(format!("{} is already packed", quote(name.text))));
            }
            (variable.word, variable.offset, variable.size) = (word, position * size, size);
            check_fit(variable, name)?;
        }
        Ok(())
    }

    fn thread(&mut self, keyword: Token) -> Parsed {
        if self.program.condition.is_some() {
            return Err(keyword.error("the exists line comes after the last thread"));
        }
        if self.program.threads.len() == MAX_THREADS {
            return Err(keyword.error(format!("more than the limit of {MAX_THREADS} threads")));
        }
        let name = self.tokens.name("a thread")?;
        if self.program.threads.iter().any(|t| t.name == name.text) {
            return Err(name.error(format!("there is already a thread {}", quote(name.text))));
        }
        let mut thread = Thread {
            name: name.text.to_owned(),
            ..Thread::default()
        };
        self.block(&mut thread, &statement::Scope::default())?;
        for (register, name) in thread.registers.iter().enumerate() {
            if !name.is_empty() {
                let thread = self.program.threads.len();
                let column = Column::Register { thread, register };
                self.program.columns.push(column);
            }
        }
        self.program.threads.push(thread);
        Ok(())
    }

    fn exists(&mut self, keyword: Token) -> Parsed {
        if self.program.condition.is_some() {
            return Err(keyword.error("a second exists line; join the conditions with `or`"));
        }
        self.tokens.skip_line_ends();
        let start = self.tokens.position();
        let program = &mut self.program;
        let expression =
            expression::parse(&mut self.tokens, &mut |tokens| column(program, tokens))?;
        let text = self.tokens.text_since(start);
        self.program.condition = Some(Condition { text, expression });
        Ok(())
    }

    /// The variable that the next token names. Its first mention declares it.
    fn variable(&mut self) -> Parsed<usize> {
        let name = self.tokens.name("a variable")?;
        let variables = &mut self.program.variables;
        if let Some(index) = variables.iter().position(|v| v.name == name.text) {
            return Ok(index);
        }
        if let Some(register) = self.assigned.iter().find(|it| it.text == name.text) {
            return Err(not_a_register(*register));
        }
        if variables.len() == MAX_VARIABLES {
            return Err(name.error(format!("more than the limit of {MAX_VARIABLES} variables")));
        }
        variables.push(Variable {
            name: name.text.to_owned(),
            initial: None,
            word: variables.len(),
            offset: 0,
            size: 8,
        });
        Ok(variables.len() - 1)
    }
}

/// `x = 1` looks like a store to the variable `x`, so it must not quietly set a register.
fn not_a_register(name: Token) -> TextError {
    name.error(format!(
        "{} is a variable; store to it with write, or give the register another name",
        quote(name.text)
    ))
}

fn check_fit(variable: &Variable, name: Token) -> Parsed {
    match variable.initial {
        Some(value) if variable.cut(value) != value => Err(name.error(format!(
            "the initial value of {} does not fit in the {} unsigned bits that pack gives it",
            quote(name.text),
            8 * variable.size
        ))),
        _ => Ok(()),
    }
}

/// The column that `THREAD:REGISTER`, a register or a variable stands for in the condition.
fn column(program: &mut Program, tokens: &mut Tokens) -> Parsed<usize> {
    let first = tokens.name("a register or a variable")?;
    let (owner, name) = match tokens.skip(":") {
        true => (Some(first.text), tokens.name("a register")?.text),
        false => (None, first.text),
    };
    let mut meanings = Vec::new();
    for (thread, code) in program.threads.iter().enumerate() {
        let register = code.registers.iter().position(|known| known == name);
        if let Some(register) = register.filter(|_| owner.is_none_or(|owner| owner == code.name)) {
            meanings.push(Column::Register { thread, register });
        }
    }
    if owner.is_none() {
        let variable = program.variables.iter().position(|v| v.name == name);
        meanings.extend(variable.map(Column::Variable));
    }
    let (name, columns) = (quote(name), &mut program.columns);
    let cause = match (&meanings[..], owner) {
        (&[meaning], _) => {
            let known = columns.iter().position(|&column| column == meaning);
            return Ok(known.unwrap_or_else(|| {
                columns.push(meaning);
                columns.len() - 1
            }));
        }
        ([], Some(owner)) => format!("no thread {} above has a register {name}", quote(owner)),
        ([], None) => format!("no thread above has a register or a variable {name}"),
        _ => format!("{name} has several meanings; name a register as THREAD:REGISTER"),
    };
    Err(first.error(cause))
}
