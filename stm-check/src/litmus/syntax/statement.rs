//! The statements of a thread, compiled as they are read.

use super::tokens::{Token, Tokens};
use super::{Parsed, Parser, expression, not_a_register};
use crate::litmus::program::{Access, Expression, Instruction, MAX_READS, Thread};
use crate::text::quote;

/// How deep blocks may nest.
const MAX_DEPTH: usize = 32;
/// The most instructions in one thread. A statement takes one to three.
const MAX_INSTRUCTIONS: usize = 1024;

const STATEMENTS: &str = "REGISTER = read VARIABLE, write, atomic, if, abort or retry";

/// What surrounds a statement.
#[derive(Clone, Default)]
pub struct Scope {
    is_atomic: bool,
    /// The registers that hold the conditions of the branches.
    conditions: Vec<usize>,
}

impl Parser<'_> {
    pub(super) fn block(&mut self, thread: &mut Thread, scope: &Scope) -> Parsed {
        self.tokens.skip_line_ends();
        let opening = self.tokens.peek();
        self.tokens.expect("{")?;
        while self.tokens.skip_separators() {
            if self.tokens.skip("}") {
                return Ok(());
            }
            self.statement(thread, scope)?;
        }
        Err(opening.error("this `{` is never closed"))
    }

    fn statement(&mut self, thread: &mut Thread, scope: &Scope) -> Parsed {
        let (start, first) = (self.tokens.position(), self.tokens.next());
        if thread.code.len() >= MAX_INSTRUCTIONS {
            let cause = format!("the thread is longer than the limit of {MAX_INSTRUCTIONS} steps");
            return Err(first.error(cause));
        }
        let instruction = match &*first.text.to_ascii_lowercase() {
            "atomic" => return self.atomic(first, thread, scope),
            "if" => return self.branch(first, thread, scope),
            "abort" | "retry" if !scope.is_atomic => {
                return Err(first.error(format!("{} needs an atomic block", quote(first.text))));
            }
            "abort" => Instruction::Abort,
            "retry" => Instruction::Retry,
            "write" => self.write(thread, scope)?,
            "thread" | "exists" => {
                let cause = format!("{} inside a thread; is a `}}` missing?", quote(first.text));
                return Err(first.error(cause));
            }
            _ if self.tokens.peek().is("=") => {
                self.tokens.rewind(start);
                self.assignment(thread, scope)?
            }
            _ => return Err(first.unexpected(STATEMENTS)),
        };
        thread.code.push(instruction);
        self.tokens.end_statement()
    }

    fn atomic(&mut self, keyword: Token, thread: &mut Thread, scope: &Scope) -> Parsed {
        if scope.is_atomic {
            return Err(keyword.error("atomic blocks do not nest; remove the inner one"));
        }
        let mut inner = scope.clone();
        inner.is_atomic = true;
        thread.code.push(Instruction::Start);
        self.block(thread, &inner)?;
        thread.code.push(Instruction::Commit);
        Ok(())
    }

    fn branch(&mut self, keyword: Token, thread: &mut Thread, scope: &Scope) -> Parsed {
        if scope.conditions.len() == MAX_DEPTH {
            let cause = format!("branches nest deeper than the limit of {MAX_DEPTH}");
            return Err(keyword.error(cause));
        }
        let condition = self.expression(thread)?;
        let register = thread.registers.len();
        thread.registers.push(String::new());
        thread.code.push(Instruction::Assign(register, condition));
        let mut inner = scope.clone();
        inner.conditions.push(register);

        let branch = placeholder(thread);
        self.block(thread, &inner)?;
        let jump = placeholder(thread);
        let target = thread.code.len();
        thread.code[branch] = Instruction::Branch { register, target };
        self.tokens.skip_line_ends();
        if self.tokens.skip("else") {
            match self.tokens.peek().is("if") {
                true => self.statement(thread, &inner)?,
                false => self.block(thread, &inner)?,
            }
        }
        thread.code[jump] = Instruction::Jump(thread.code.len());
        Ok(())
    }

    fn write(&mut self, thread: &Thread, scope: &Scope) -> Parsed<Instruction> {
        let variable = self.variable()?;
        self.tokens.skip("=");
        let value = self.expression(thread)?;
        let access = self.access(variable, thread, scope)?;
        Ok(Instruction::Write(access, value))
    }

    fn assignment(&mut self, thread: &mut Thread, scope: &Scope) -> Parsed<Instruction> {
        let name = self.tokens.name("a register")?;
        if self.program.variables.iter().any(|v| v.name == name.text) {
            return Err(not_a_register(name));
        }
        self.assigned.push(name);
        self.tokens.expect("=")?;
        if !self.tokens.skip("read") {
            let value = self.expression(thread)?;
            return Ok(Instruction::Assign(declare(thread, name.text), value));
        }
        if thread.reads == MAX_READS {
            let cause = format!("the thread has more than the limit of {MAX_READS} reads");
            return Err(name.error(cause));
        }
        let variable = self.variable()?;
        let access = self.access(variable, thread, scope)?;
        thread.reads += 1;
        Ok(Instruction::Read {
            access,
            number: thread.reads - 1,
            register: declare(thread, name.text),
        })
    }

    /// Reads any `data=A,B` and `ctrl=A,B` after an access.
    fn access(&mut self, variable: usize, thread: &Thread, scope: &Scope) -> Parsed<Access> {
        let mut access = Access {
            variable,
            data: Vec::new(),
            control: scope.conditions.clone(),
        };
        loop {
            let registers = if self.tokens.skip("data") {
                &mut access.data
            } else if self.tokens.skip("ctrl") {
                &mut access.control
            } else {
                return Ok(access);
            };
            self.tokens.expect("=")?;
            registers.push(register(thread, &mut self.tokens)?);
            while self.tokens.skip(",") {
                registers.push(register(thread, &mut self.tokens)?);
            }
        }
    }

    fn expression(&mut self, thread: &Thread) -> Parsed<Expression> {
        expression::parse(&mut self.tokens, &mut |tokens| register(thread, tokens))
    }
}

/// Keeps the place of a jump whose target is not known yet.
fn placeholder(thread: &mut Thread) -> usize {
    thread.code.push(Instruction::Jump(0));
    thread.code.len() - 1
}

fn declare(thread: &mut Thread, name: &str) -> usize {
    let known = thread.registers.iter().position(|known| known == name);
    known.unwrap_or_else(|| {
        thread.registers.push(name.to_owned());
        thread.registers.len() - 1
    })
}

/// The register that the next token names, which an earlier statement has set.
fn register(thread: &Thread, tokens: &mut Tokens) -> Parsed<usize> {
    let name = tokens.name("a register")?;
    let known = thread.registers.iter().position(|known| known == name.text);
    known.ok_or_else(|| {
        name.error(format!(
            "this thread has set no register {}; to use a variable, read it first: \
             REGISTER = read VARIABLE",
            quote(name.text)
        ))
    })
}
