//! Text files as people save them: decoding, lines, words, numbers, and errors with a position.

use std::fmt;
use std::io::{self, Read};

use unicode_normalization::UnicodeNormalization;

/// The largest input, in bytes.
pub const MAX_BYTES: usize = 256 << 20;
/// The longest line, in bytes.
pub const MAX_LINE_BYTES: usize = 64 << 10;

/// What is wrong with a text, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextError {
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
    /// The cause.
    pub message: String,
}

impl TextError {
    /// An error at a line and a column, both counted from 1.
    pub fn new(line: usize, column: usize, message: impl Into<String>) -> Self {
        let message = message.into();
        Self {
            line,
            column,
            message,
        }
    }

    /// An error just past the end of `text`.
    fn after(text: &str, message: &str) -> Self {
        let breaks = text.matches(['\n', '\r']).count() - text.matches("\r\n").count();
        let last_line = text.rsplit(['\n', '\r']).next().unwrap_or_default();
        Self::new(breaks + 1, last_line.chars().count() + 1, message)
    }
}

impl fmt::Display for TextError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "line {}, column {}: {}",
            self.line, self.column, self.message
        )
    }
}

impl std::error::Error for TextError {}

/// Reads all of `input`.
///
/// # Errors
/// If reading fails, or as soon as more than [`MAX_BYTES`] have arrived.
pub fn read_limited(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_BYTES {
        let message = format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    Ok(bytes)
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
///
/// Accents are composed (NFC), so that names which look the same are the same.
///
/// # Errors
/// At the first bytes that are not text in the detected encoding. A legacy code page is not
/// guessed, but does no harm in a `#` comment.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes {
        [0x7F, b'E', b'L', b'F', ..] => Err(TextError::new(
            1,
            1,
            "a compiled program: this is not a text file",
        )),
        [0xFF, 0xFE, 0, 0, ..] | [1..=0xFF, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0xFF, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(bytes, u16::from_be_bytes),
        _ if has_zeros(bytes, 1) => utf16(bytes, u16::from_le_bytes),
        _ if has_zeros(bytes, 0) => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    if let Some(at) = text.find('\0') {
        return Err(TextError::after(
            &text[..at],
            "a NUL byte: this is not a text file",
        ));
    }
    // DOS editors end a file with Ctrl-Z.
    let visible = text.trim_end_matches('\x1A');
    if visible.is_ascii() {
        return Ok(visible.to_owned());
    }
    Ok(visible
        .chars()
        .filter(|&c| !is_invisible(c))
        .nfc()
        .collect())
}

/// Byte-order marks (also of joined files), and what a copy from a web page brings along.
fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2060}'
    )
}

/// Whether every other byte from `first` on is often zero, as spaces and digits are in UTF-16.
fn has_zeros(bytes: &[u8], first: usize) -> bool {
    let sample = bytes.iter().take(128).skip(first).step_by(2);
    sample.filter(|&&byte| byte == 0).count() >= 4
}

fn utf8(bytes: &[u8]) -> Result<String, TextError> {
    let mut text = String::with_capacity(bytes.len());
    let mut in_comment = false;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        let Some(byte) = chunk.invalid().first() else {
            continue;
        };
        if let Some(mark) = chunk.valid().rmatches(['#', '\n', '\r']).next() {
            in_comment = mark == "#";
        }
        if !in_comment {
            return Err(TextError::after(
                text.trim_start_matches('\u{FEFF}'),
                &format!("the byte 0x{byte:02X} is not UTF-8; save the file as UTF-8 or UTF-16"),
            ));
        }
        text.push('?');
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let chars = char::decode_utf16(units.iter().map(|&pair| unit(pair)));
    collect_wide(chars.map(Result::ok), rest, "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let chars = units.iter().map(|&quad| char::from_u32(unit(quad)));
    collect_wide(chars, rest, "UTF-32")
}

fn collect_wide(
    chars: impl Iterator<Item = Option<char>>,
    rest: &[u8],
    encoding: &str,
) -> Result<String, TextError> {
    let cut_short = (!rest.is_empty()).then_some(None);
    let mut text = String::new();
    for decoded in chars.chain(cut_short) {
        let Some(c) = decoded else {
            let message = format!("a broken {encoding} character; save the file again as UTF-8");
            return Err(TextError::after(
                text.trim_start_matches('\u{FEFF}'),
                &message,
            ));
        };
        text.push(c);
    }
    Ok(text)
}

/// One line without its ending and its `#` comment.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// The line's number, from 1.
    pub number: usize,
    /// Its text.
    pub text: &'a str,
}

impl Line<'_> {
    /// An error at `part`, which is a slice of [`Self::text`]; for any other, at the line's end.
    pub fn error_at(&self, part: &str, message: impl Into<String>) -> TextError {
        let offset = part.as_ptr().addr().wrapping_sub(self.text.as_ptr().addr());
        match self.text.get(..offset) {
            Some(before) => TextError::new(self.number, before.chars().count() + 1, message),
            None => self.error_at_end(message),
        }
    }

    /// An error just past the line's last word.
    pub fn error_at_end(&self, message: impl Into<String>) -> TextError {
        TextError::new(
            self.number,
            self.text.trim_end().chars().count() + 1,
            message,
        )
    }
}

/// The lines of `text` that hold more than a comment. They end in LF, CRLF or CR.
///
/// A line longer than [`MAX_LINE_BYTES`] is an error.
pub fn lines(text: &str) -> impl Iterator<Item = Result<Line<'_>, TextError>> {
    let raw = text.lines().flat_map(|line| line.split('\r'));
    raw.zip(1..).filter_map(|(whole, number)| {
        if whole.len() > MAX_LINE_BYTES {
            let message = format!("the line is longer than the limit of {MAX_LINE_BYTES} bytes");
            return Some(Err(TextError::new(number, 1, message)));
        }
        let text = whole.split('#').next().unwrap_or_default();
        (!text.trim().is_empty()).then_some(Ok(Line { number, text }))
    })
}

/// Parses a 64-bit word: decimal or `0x` hexadecimal, with an optional sign and `_` separators.
/// A negative number is its two's complement.
///
/// # Errors
/// The cause, as a message.
pub fn parse_value(word: &str) -> Result<u64, String> {
    let negated = word.strip_prefix(['-', '\u{2212}']);
    let unsigned = negated.or(word.strip_prefix('+')).unwrap_or(word);
    let (digits, radix) = match unsigned.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        _ => (unsigned, 10),
    };
    let is_digit = |c: char| c.is_digit(radix);
    if !digits.starts_with(is_digit) || !digits.chars().all(|c| is_digit(c) || c == '_') {
        return Err(format!(
            "{} is not a whole number such as 42, -1 or 0x2a",
            quote(word)
        ));
    }
    match (
        u64::from_str_radix(&digits.replace('_', ""), radix),
        negated,
    ) {
        (Ok(value), None) => Ok(value),
        (Ok(value), Some(_)) if value <= 1 << 63 => Ok(value.wrapping_neg()),
        _ => Err(format!("{} does not fit in 64 bits", quote(word))),
    }
}

/// Prints a word so that [`parse_value`] reads it back; one just below 2^64 prints as negative.
pub fn format_value(value: u64) -> String {
    match i32::try_from(value.cast_signed()) {
        Ok(small) => small.to_string(),
        Err(_) => value.to_string(),
    }
}

/// Checks a file's `version` line against the newest version of its format.
pub(crate) fn check_version(version: u64, newest: u64) -> Result<(), String> {
    if (1..=newest).contains(&version) {
        return Ok(());
    }
    Err(format!(
        "the file has format version {version}, and this release reads versions 1 to {newest}; \
         a newer file needs a newer release"
    ))
}

/// Quotes a user's word for a message: shortened, and with control characters escaped.
pub fn quote(word: &str) -> String {
    const SHOWN: usize = 40;
    let mut quoted = String::from("`");
    for (index, c) in word.chars().enumerate() {
        if index == SHOWN {
            quoted.push_str("...");
            break;
        } else if c.is_control() {
            quoted.extend(c.escape_default());
        } else {
            quoted.push(c);
        }
    }
    quoted + "`"
}
