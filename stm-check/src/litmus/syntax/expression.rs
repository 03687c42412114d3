//! Expressions, by precedence climbing.

use super::Parsed;
use super::tokens::{Token, Tokens};
use crate::litmus::program::{Expression, Operator};

/// The most operands, parentheses and prefixes in one expression. It bounds the recursion.
const MAX_PARTS: usize = 256;
/// The precedence of comparisons. `not` binds just less tightly.
const COMPARISON: u8 = 3;

/// Reads a name and returns the index of its value.
type Resolver<'r> = &'r mut dyn FnMut(&mut Tokens) -> Parsed<usize>;

pub fn parse(tokens: &mut Tokens, resolve: Resolver) -> Parsed<Expression> {
    let mut reader = Reader { resolve, parts: 0 };
    reader.binding_at_least(tokens, 0)
}

fn operator(token: Token) -> Option<(Operator, u8)> {
    Some(match &*token.text.to_ascii_lowercase() {
        "or" | "||" | "\\/" => (Operator::Or, 1),
        "and" | "&&" | "/\\" => (Operator::And, 2),
        "==" | "=" => (Operator::Equal, COMPARISON),
        "!=" => (Operator::Unequal, COMPARISON),
        "<" => (Operator::Less, COMPARISON),
        "<=" => (Operator::AtMost, COMPARISON),
        ">" => (Operator::Greater, COMPARISON),
        ">=" => (Operator::AtLeast, COMPARISON),
        "+" => (Operator::Plus, 4),
        _ if token.is_minus() => (Operator::Minus, 4),
        "*" => (Operator::Times, 5),
        _ => return None,
    })
}

struct Reader<'r> {
    resolve: Resolver<'r>,
    parts: usize,
}

impl Reader<'_> {
    fn binding_at_least(&mut self, tokens: &mut Tokens, weakest: u8) -> Parsed<Expression> {
        let mut left = self.operand(tokens)?;
        let mut previous = 0;
        while let Some((operator, precedence)) = operator(tokens.peek())
            && precedence >= weakest
        {
            let sign = tokens.next();
            if (previous, precedence) == (COMPARISON, COMPARISON) {
                return Err(sign.error("comparisons do not chain; join them with `and`"));
            }
            tokens.skip_line_ends();
            let right = self.binding_at_least(tokens, precedence + 1)?;
            (left, previous) = (Expression::binary(operator, left, right), precedence);
        }
        Ok(left)
    }

    fn operand(&mut self, tokens: &mut Tokens) -> Parsed<Expression> {
        let (start, first) = (tokens.position(), tokens.peek());
        self.parts += 1;
        if self.parts > MAX_PARTS {
            let cause = format!("the expression has more than the limit of {MAX_PARTS} parts");
            return Err(first.error(cause));
        }
        let zero = Expression::Constant(0);
        if tokens.skip("(") {
            tokens.skip_line_ends();
            let inner = self.binding_at_least(tokens, 0)?;
            tokens.skip_line_ends();
            return tokens.expect(")").map(|()| inner);
        }
        if tokens.skip("not") {
            let inner = self.binding_at_least(tokens, COMPARISON)?;
            return Ok(Expression::binary(Operator::Equal, inner, zero));
        }
        if tokens.skip("!") {
            let inner = self.operand(tokens)?;
            return Ok(Expression::binary(Operator::Equal, inner, zero));
        }
        if first.is_minus() {
            tokens.next();
            if !tokens.peek().is_number() {
                let inner = self.operand(tokens)?;
                return Ok(Expression::binary(Operator::Minus, zero, inner));
            }
            tokens.rewind(start);
        }
        if first.is_number() || first.is_minus() || first.is("+") {
            return tokens.number().map(Expression::Constant);
        }
        if !first.is_word() {
            return Err(first.unexpected("a value"));
        }
        (self.resolve)(tokens).map(Expression::Name)
    }
}
