//! The words and signs of a litmus file.

use super::Parsed;
use crate::history::MAX_NAME_BYTES;
use crate::text::{self, Line, TextError, quote};

/// Words that cannot be names. The list is fixed for version 1 of the format.
const KEYWORDS: [&str; 16] = [
    "abort", "and", "atomic", "else", "exists", "final", "if", "init", "not", "or", "pack", "read",
    "retry", "thread", "version", "write",
];

const PAIRS: [&str; 8] = ["==", "!=", "<=", ">=", "&&", "||", "/\\", "\\/"];
const MINUS_SIGN: char = '\u{2212}';

/// A word, a sign or, with empty text, the end of a line.
#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub text: &'a str,
    line: Line<'a>,
}

impl Token<'_> {
    /// Whether this is `text`, in any case.
    pub fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    fn is_keyword(&self) -> bool {
        KEYWORDS.iter().any(|keyword| self.is(keyword))
    }

    pub fn is_minus(&self) -> bool {
        self.text.starts_with(['-', MINUS_SIGN])
    }

    pub fn is_number(&self) -> bool {
        self.text.starts_with(|c: char| c.is_ascii_digit())
    }

    pub fn is_word(&self) -> bool {
        self.text.starts_with(is_word_character) && !self.is_number()
    }

    pub fn error(&self, cause: impl Into<String>) -> TextError {
        match self.text {
            "" => self.line.error_at_end(cause),
            text => self.line.error_at(text, cause),
        }
    }

    pub fn unexpected(&self, expected: &str) -> TextError {
        match self.text {
            "" => self.error(format!("expected {expected}")),
            text => self.error(format!("expected {expected}, not {}", quote(text))),
        }
    }
}

fn is_word_character(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_alphanumeric() || c == '_' || c == '.';
    }
    !(c.is_whitespace() || c.is_control() || matches!(c, MINUS_SIGN | '\u{FFFE}' | '\u{FFFF}'))
}

/// All tokens of a file. The last is the end of a line, and is never passed.
pub struct Tokens<'a> {
    all: Vec<Token<'a>>,
    position: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a str) -> Parsed<Self> {
        let mut all = Vec::new();
        for line in text::lines(source) {
            let line = line?;
            let mut rest = line.text.trim_start();
            while let Some(first) = rest.chars().next() {
                let length = if is_word_character(first) {
                    rest.find(|c| !is_word_character(c)).unwrap_or(rest.len())
                } else if PAIRS.iter().any(|pair| rest.starts_with(pair)) {
                    2
                } else {
                    first.len_utf8()
                };
                let (text, after) = rest.split_at(length);
                all.push(Token { text, line });
                rest = after.trim_start();
            }
            all.push(Token { text: "", line });
        }
        if all.is_empty() {
            let (number, text) = (1, "");
            let line = Line { number, text };
            all.push(Token { text, line });
        }
        Ok(Self { all, position: 0 })
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn rewind(&mut self, position: usize) {
        self.position = position;
    }

    pub fn at_end_of_file(&self) -> bool {
        self.position == self.all.len() - 1
    }

    pub fn at_end_of_statement(&self) -> bool {
        matches!(self.peek().text, "" | ";" | "}")
    }

    pub fn peek(&self) -> Token<'a> {
        self.all[self.position]
    }

    pub fn next(&mut self) -> Token<'a> {
        let token = self.peek();
        self.position += usize::from(!self.at_end_of_file());
        token
    }

    /// Skips `text` if it comes next.
    pub fn skip(&mut self, text: &str) -> bool {
        let found = self.peek().is(text) && !self.at_end_of_file();
        self.position += usize::from(found);
        found
    }

    pub fn skip_line_ends(&mut self) {
        while self.skip("") {}
    }

    /// Skips line ends and semicolons, and returns whether anything is left.
    pub fn skip_separators(&mut self) -> bool {
        while self.skip("") || self.skip(";") {}
        !self.at_end_of_file()
    }

    pub fn expect(&mut self, sign: &str) -> Parsed {
        match self.skip(sign) {
            true => Ok(()),
            false => Err(self.peek().unexpected(&format!("`{sign}`"))),
        }
    }

    pub fn end_statement(&self) -> Parsed {
        match self.at_end_of_statement() {
            true => Ok(()),
            false => Err(self.peek().unexpected("the end of the line or `;`")),
        }
    }

    /// The name of `what`.
    pub fn name(&mut self, what: &str) -> Parsed<Token<'a>> {
        let token = self.next();
        if !token.is_word() {
            return Err(token.unexpected(&format!("the name of {what}")));
        }
        if token.is_keyword() {
            let word = quote(token.text);
            return Err(token.error(format!("{word} is a keyword, and cannot name {what}")));
        }
        if token.text.len() > MAX_NAME_BYTES {
            let cause = format!("the name is longer than the limit of {MAX_NAME_BYTES} bytes");
            return Err(token.error(cause));
        }
        Ok(token)
    }

    /// A number with an optional sign.
    pub fn number(&mut self) -> Parsed<u64> {
        let is_negative = self.peek().is_minus();
        if is_negative || self.peek().is("+") {
            self.next();
        }
        let digits = self.next();
        if !digits.is_number() {
            return Err(digits.unexpected("a number"));
        }
        let sign = if is_negative { "-" } else { "" };
        text::parse_value(&format!("{sign}{}", digits.text)).map_err(|cause| digits.error(cause))
    }

    /// The tokens from `start` up to here, on one line, with standard spacing.
    pub fn text_since(&self, start: usize) -> String {
        let tokens = self.all[start..self.position].iter();
        let mut text = String::new();
        let (mut after_operand, mut is_glued) = (false, true);
        for token in tokens.filter(|token| !token.text.is_empty()) {
            if !is_glued && !matches!(token.text, ")" | ":") {
                text.push(' ');
            }
            let is_keyword = token.is_keyword();
            match is_keyword {
                true => text.push_str(&token.text.to_ascii_lowercase()),
                false => text.push_str(token.text),
            }
            is_glued =
                matches!(token.text, "(" | ":" | "!") || (token.is_minus() && !after_operand);
            after_operand = (token.is_word() && !is_keyword) || token.is_number() || token.is(")");
        }
        text
    }
}
