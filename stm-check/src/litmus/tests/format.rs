//! The file format.

use super::{assert_holds, litmus, program};
use crate::litmus::Program;

/// Every construct of version 1. Later releases must read this text as this one does.
const VERSION_1: &str = "\
# a summary
version 1
init größe = -2, a.x 0x10
pack a.x a.y
thread émetteur {
    atomic {
        r = read größe
        if r < 0 and not r == -1 { write größe r * -3 + 1 } else { abort }
    }
    s = read a.x data=r
    if s != 16 { t = 1 } else if (s >= 16) { t = 2 } else { t = 3 }
    write a.y -1 ctrl=s,t
}
exists émetteur:t = 2 /\\ größe == 7 && a.y > 0 \\/ !1
";

fn report(bytes: &[u8]) -> String {
    let program = Program::from_bytes(bytes).unwrap();
    assert_holds(&litmus("records sc"), &program).to_string()
}

#[test]
fn version_1_keeps_its_meaning() {
    let findings = assert_holds(&litmus("records sc"), &program(VERSION_1));
    assert_eq!(
        findings.columns,
        ["émetteur:r", "émetteur:s", "émetteur:t", "größe", "a.y"]
    );
    assert_eq!(findings.rows.len(), 1);
    assert_eq!(
        findings.rows[0].values,
        [2u64.wrapping_neg(), 16, 2, 7, 0xffff_ffff]
    );
    assert!(findings.reaches_condition());
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let mut shouted = VERSION_1.to_owned();
    for word in [
        "thread", "atomic", "read", "write", "if", "else", "init", "exists", "data",
    ] {
        shouted = shouted.replace(word, &word.to_uppercase());
    }
    let utf16 = |unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
        let marked = format!("\u{FEFF}{VERSION_1}");
        marked.encode_utf16().flat_map(unit).collect()
    };
    let variants = [
        format!("\u{FEFF}{VERSION_1}").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        VERSION_1.replace('\n', "\r\n\r\n").into_bytes(),
        VERSION_1.replace(' ', "\t").into_bytes(),
        VERSION_1
            .replace(" {", "\n{")
            .replace("} ", "}\n")
            .into_bytes(),
        VERSION_1.replace('é', "e\u{301}").into_bytes(),
        VERSION_1.replace('-', "\u{2212}").into_bytes(),
        VERSION_1.trim_end().into(),
        shouted.into_bytes(),
    ];
    for variant in variants {
        assert_eq!(report(&variant), report(VERSION_1.as_bytes()));
    }
}

#[test]
fn a_mistake_gets_its_line_column_and_cause() {
    for (text, line, column, cause) in [
        ("", 1, 1, "has no thread"),
        ("version 2", 1, 1, "needs a newer release"),
        ("p1 read x 1", 1, 1, "expected thread, init"),
        ("thread p {\n  write x 1\n", 1, 10, "never closed"),
        ("thread p {\nthread q {}", 2, 1, "is a `}` missing"),
        ("thread p {} thread p {}", 1, 20, "already a thread"),
        ("thread final {}", 1, 8, "is a keyword"),
        ("thread p {\n  write x\n}", 2, 10, "expected a value"),
        ("thread p { write x 1 2 }", 1, 22, "the end of the line"),
        ("thread p { write x 1.5 }", 1, 20, "not a whole number"),
        ("thread p { write x 0x1ffffffffffffffff }", 1, 20, "64 bits"),
        ("thread p { write é y }", 1, 20, "read it first"),
        ("thread p { write x 1; x = 2 }", 1, 23, "is a variable"),
        (
            "thread p { x = 1 } thread q { r = read x }",
            1,
            12,
            "is a variable",
        ),
        ("thread p { x = read x }", 1, 12, "another name"),
        ("thread p {} // why", 1, 13, "starts with #"),
        ("p1 start", 1, 1, "jungle check"),
        ("thread p { r = read x data=r }", 1, 28, "set no register"),
        ("thread p { abort }", 1, 12, "needs an atomic block"),
        ("thread p { atomic { atomic {} } }", 1, 21, "do not nest"),
        ("thread p { r = 1 < 2 < 3 }", 1, 22, "do not chain"),
        ("init x 1\ninit x 2", 2, 6, "another initial value"),
        ("init x 256\npack x a b c d", 2, 6, "8 unsigned bits"),
        ("pack x", 1, 1, "2 to 8"),
        ("pack x x", 1, 8, "already packed"),
        (
            "thread p { r = 1 } thread q { r = 1 }\nexists r",
            2,
            8,
            "several meanings",
        ),
        ("thread p { r = 1 }\nexists q:r", 2, 8, "no thread `q`"),
        (
            "thread p {}\nexists 1\nthread q {}",
            3,
            1,
            "after the last thread",
        ),
        ("thread p { \u{1b} }", 1, 12, "`\\u{1b}`"),
    ] {
        let error = text.parse::<Program>().unwrap_err();
        assert_eq!(
            (error.line, error.column),
            (line, column),
            "{text}: {error}"
        );
        assert!(error.message.contains(cause), "{text}: {error}");
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    let in_thread = |body: String| format!("thread p {{ r = 1\n{body} }}");
    let many = |count, line: fn(usize) -> String| (0..count).map(line).collect::<String>();
    for text in [
        " \n".repeat(1 << 20),
        many(9, |n| format!("thread p{n} {{}}\n")),
        many(257, |n| format!("init x{n} 1\n")),
        in_thread("r = read x\n".repeat(65)),
        in_thread("write x 1\n".repeat(1025)),
        in_thread("if r {\n".repeat(10_000)),
        in_thread(format!("if r {{}} {}", "else if r {}\n".repeat(10_000))),
        in_thread(format!("r = {}", "(\n".repeat(10_000))),
        in_thread(format!("r = {}1", "1 +\n".repeat(10_000))),
        in_thread(format!("r = {}r", "-".repeat(10_000))),
        in_thread(format!("write {} 1", "x".repeat(2000))),
    ] {
        let error = text.parse::<Program>().unwrap_err();
        assert!(error.message.contains("the limit of"), "{error}");
    }
}
