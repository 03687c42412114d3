//! History files as people save them, and malformed ones.

use std::io::Read;

use jungle_check::history::{Action, MAX_NAME_BYTES};
use jungle_check::model::Dependency;
use jungle_check::{History, text};

const CLEAN: &str = "init größe -1\np1 start\np1 write größe 255\np1 commit\n\
                     a: 线程 read größe 255\nb: 线程 read 🦀 0 ctrl=a\n线程 write y 1 data=a,b\n";

fn reprinted(bytes: &[u8]) -> String {
    History::from_bytes(bytes).unwrap().to_string()
}

#[test]
fn every_encoding_gives_the_same_history() {
    for text in [CLEAN.to_owned(), format!("\u{FEFF}{CLEAN}")] {
        let encodings: [Vec<u8>; 5] = [
            text.clone().into_bytes(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
            text.chars()
                .flat_map(|c| u32::from(c).to_be_bytes())
                .collect(),
        ];
        for bytes in encodings {
            assert_eq!(reprinted(&bytes), CLEAN);
        }
    }
}

#[test]
fn every_spelling_gives_the_same_history() {
    let changes = [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "  # a comment\n\n \t\n"),
        (" ", "\t "),
        (" ", "\u{A0}"),
        ("start", "START"),
        ("init", "Init"),
        ("data=a,b", "DATA = a , b"),
        ("data=a,b", "data=a data=b"),
        ("a: ", "a:"),
        ("255", "0xFf"),
        ("255", "+2_55"),
        ("-1", "18446744073709551615"),
        ("-1", "\u{2212}0x1"),
        ("write größe", "write gro\u{308}ße"),
        ("a,b\n", "a,b"),
        ("a,b\n", "a,b\n\x1A"),
        ("init", "version 1\ninit"),
        ("p1 commit", "\u{FEFF}p1 commit\ninit größe -1"),
    ];
    for (from, to) in changes {
        assert_eq!(
            reprinted(CLEAN.replace(from, to).as_bytes()),
            CLEAN,
            "{to:?}"
        );
    }
}

#[test]
fn a_legacy_code_page_does_no_harm_in_a_comment() {
    assert_eq!(
        reprinted(b"p start # caf\xE9 cr\xE8me\n# \xB7\xFF"),
        "p start\n"
    );
    assert_eq!(
        History::from_bytes(b"# \xE9\np read \xE9 1")
            .unwrap_err()
            .line,
        2
    );
}

#[test]
fn utf16_without_a_mark_may_start_in_any_script() {
    let text = "线程 start\n";
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_eq!(
            reprinted(&text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()),
            text
        );
    }
}

#[test]
fn values_are_whole_words() {
    for value in [0, 1 << 31, 1 << 63, u64::MAX - (1 << 31), u64::MAX] {
        assert_eq!(text::parse_value(&text::format_value(value)), Ok(value));
    }
    assert_eq!(text::parse_value("-9223372036854775808"), Ok(1 << 63));
    assert_eq!(text::parse_value("010"), Ok(10));
}

#[test]
fn a_mistake_gets_its_line_column_and_cause() {
    let long_name = format!("p read {} 1", "x".repeat(MAX_NAME_BYTES + 1));
    let long_line = format!("\n#{}", "x".repeat(text::MAX_LINE_BYTES));
    let mistakes: [(&[u8], usize, usize, &str); 31] = [
        (b"p1", 1, 3, "expected start, read"),
        (b"\r\n\r\np1 reed x 1", 3, 4, "not `reed`"),
        (b"p1 read", 1, 8, "expected a variable"),
        (b"p1 read x # 1", 1, 10, "expected a value"),
        ("ü read é 1.5".as_bytes(), 1, 10, "not a whole number"),
        (b"p read x 0x", 1, 10, "not a whole number"),
        (b"p read x 18446744073709551616", 1, 10, "64 bits"),
        (b"p read x -9223372036854775809", 1, 10, "64 bits"),
        (b"p read x 1 2", 1, 12, "unexpected `2`"),
        (b"p start\n p start", 2, 2, "from line 1"),
        (b"p commit", 1, 1, "has no start"),
        (
            b"p read x 1 data=a",
            1,
            17,
            "no earlier line has the label `a`",
        ),
        (
            b"a: p read x 1\np read y 1 data=",
            2,
            17,
            "expected a label",
        ),
        (b"a: p read x 1\np read y 1 addr=a", 2, 12, "data=LABEL"),
        (b"a: p read x 1\nq read y 1 data=a", 2, 17, "its own thread"),
        (
            b"a: p write x 1\np read y 1 data=a",
            2,
            17,
            "only on a read",
        ),
        (
            b"a: p read x 1\np start ctrl=a",
            2,
            14,
            "only a read or a write",
        ),
        (b"a: p read x 1\na: p read x 1", 2, 1, "already on line 1"),
        (b"init x 1\ninit x 2", 2, 6, "initial value 1"),
        (b"version 2", 1, 1, "newer release"),
        (b"p read x\x1B[2J 1", 1, 8, "`x\\u{1b}[2J`"),
        (b"p start\np read caf\xE9 1", 2, 11, "not UTF-8"),
        (b"\xFF\xFEp\0 \0s", 1, 3, "UTF-16"),
        (b"p start\0", 1, 8, "not a text file"),
        (
            b"\x7FELF\x02\x01\x01\0\0\0\0\0\0\0\0\0",
            1,
            1,
            "a compiled program",
        ),
        (b"write x 1", 1, 7, "the thread comes first"),
        (b"p1: write x 1", 1, 11, "has no colon"),
        (b"thread p { write x 1 }", 1, 8, "jungle litmus"),
        (b"// why", 1, 4, "starts with #"),
        (long_name.as_bytes(), 1, 8, "limit of 1024"),
        (long_line.as_bytes(), 2, 1, "limit of 65536"),
    ];
    for (bytes, line, column, cause) in mistakes {
        let error = History::from_bytes(bytes).unwrap_err();
        assert_eq!((error.line, error.column), (line, column), "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn an_endless_input_is_refused() {
    let error = text::read_limited(std::io::repeat(b' ')).unwrap_err();
    assert!(error.to_string().contains("256 MiB"));
    assert_eq!(
        text::read_limited(std::io::repeat(b' ').take(3)).unwrap(),
        b"   "
    );
}

#[test]
fn a_damaged_file_is_parsed_or_refused_with_a_position() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut bytes = CLEAN.as_bytes().to_vec();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.choice(*b" \n\r:=,#-0xa\0\xFF").unwrap();
        }
        match History::from_bytes(&bytes) {
            Ok(history) => assert_eq!(
                reprinted(history.to_string().as_bytes()),
                history.to_string()
            ),
            Err(error) => assert!(error.line >= 1 && error.column >= 1),
        }
    }
}

#[test]
fn a_refused_addition_changes_nothing() {
    let mut history = History::new();
    let write = history.write("p", "x", 1).unwrap();
    assert!(history.read("q", "two words", 1).is_err());
    assert!(history.read("init", "y", 1).is_err());
    assert!(history.commit("q").is_err());
    assert!(history.depend(write, 7, Dependency::Data).is_err());
    assert_eq!((history.threads().len(), history.variables().len()), (1, 1));
    let actions: Vec<Action> = history.operations().iter().map(|it| it.action).collect();
    assert_eq!(
        actions,
        [Action::Write {
            variable: 0,
            value: 1
        }]
    );
}
