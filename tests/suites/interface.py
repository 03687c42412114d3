"""The headers and the binary interface: what compiles, to what, and what the library exports."""

import platform
import re
from functools import partial

from .support import (
    COMPILERS,
    INCLUDE,
    LIB,
    ROOT,
    SOURCES,
    Case,
    Skipped,
    build,
    compile_with,
    named,
    run,
)

# Whether each model drops the barrier of nt_read, and that of nt_read_dep.
DROPPED = {
    "SC": (False, False),
    "TSO": (False, False),
    "PSO": (False, False),
    "JUNK_SC": (False, False),
    "RMO": (True, False),
    "ALPHA": (True, True),
    "RELAXED": (True, True),
}

# What the generated header declares.
FUNCTION = r"^TM_API\s[^(]*?(\w+)\("
VARIABLE = r"^extern struct \w+ (\w+);"
NUMBER = r"^#define (TM_\w+) \d+$"

# Statements that must not compile, each with a part of the message.
REFUSED_IN_CPP = {
    "tx.read(text)": "must be trivially copyable",
    "tx.read(&number)": "deleted",
    "tx.write(constant, 1)": "a constant cannot be written",
    "jungle::nt::fetch_add(number, 1)": "aligned 8-byte type",
}


def instructions(assembly, function):
    """The function's instructions, without its return and its landing pad."""
    body = re.search(rf"^{function}:.*?\.cfi_endproc", assembly, re.MULTILINE | re.DOTALL).group()
    lines = re.findall(r"^\t([a-z].*)", body, re.MULTILINE)
    return [" ".join(line.split()) for line in lines if not line.startswith(("ret", "endbr"))]


def barriers_are_dropped_as_documented(compiler, language, model, folder):
    if platform.machine() != "x86_64":
        raise Skipped("the expected instructions are those of x86-64")
    flags = ["-O2", "-S", "-o-", *([f"-DTM_MODEL=TM_MODEL_{model}"] if model else [])]
    command = [*compile_with(compiler, language), INCLUDE[0], *flags, SOURCES / f"reads.{language}"]
    assembly = run(command, folder)
    expected = DROPPED.get(model, (False, False))
    for function, dropped in [("independent", expected[0]), ("dependent", expected[1])]:
        code = instructions(assembly, function)
        if dropped:
            assert code == ["movq (%rdi), %rax"], f"{function} is {code}"
        else:
            assert any("tm_gates_v1" in line for line in code), f"{function} is {code}"


def tests_compile_cleanly(compiler, pattern, folder):
    """The tests use every call and macro. `make` builds them with one compiler only."""
    for source in sorted((ROOT / "tests").glob(pattern)):
        command = [*compile_with(compiler, source.suffix[1:]), *INCLUDE, "-D_GNU_SOURCE"]
        run([*command, f"-I{ROOT / 'tests/harness'}", "-fsyntax-only", source], folder)


def small_objects_draw_no_warning_at_any_optimization(folder):
    for level in ("-O0", "-Og", "-O2"):
        run([build(SOURCES / "small.c", folder, level)], folder)


def an_unknown_model_does_not_compile(folder):
    command = [*compile_with("gcc", "c"), *INCLUDE, "-DTM_MODEL=rmo", "-fsyntax-only"]
    assert "TM_MODEL must be" in run([*command, SOURCES / "reads.c"], folder, status=1)


def misuse_in_cpp_does_not_compile(folder):
    statements = "".join(f"{statement};\n" for statement in REFUSED_IN_CPP)
    (folder / "misuse.cpp").write_text(
        "#include <jungle_stm.hpp>\n"
        "std::string text; int number; const long constant = 0;\n"
        f"void misuse(jungle::transaction &tx) {{\n{statements}}}\n"
    )
    command = [*compile_with("gcc", "cpp"), *INCLUDE, "-fsyntax-only", "misuse.cpp"]
    errors = [line for line in run(command, folder, status=1).splitlines() if "error:" in line]
    for statement, message in REFUSED_IN_CPP.items():
        assert any(message in error for error in errors), f"{statement} gave {errors}"


def cpp_reads_of_different_models_are_not_merged(folder):
    source = SOURCES / "reads.cpp"
    objects = build(source, folder, "-c", "-O0", "-DTM_MODEL=TM_MODEL_RMO", link=[])
    shared = run(["nm", "--demangle", "--extern-only", "--defined-only", objects], folder)
    assert "independent" in shared and "read" not in shared, shared


def names_in_the_header(pattern):
    header = re.sub(r"/\*.*?\*/", "", (ROOT / "include/jungle_stm.h").read_text(), flags=re.DOTALL)
    return set(re.findall(pattern, header, re.MULTILINE))


def every_function_and_number_is_pinned_and_documented(folder):
    names = names_in_the_header(FUNCTION) | names_in_the_header(NUMBER)
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    for place, text in [("abi.c", (SOURCES / "abi.c").read_text()), ("docs/", manual)]:
        missing = names - set(re.findall(r"\w+", text))
        assert names and not missing, f"not in {place}: {sorted(missing)}"


def exports_are_exactly_what_the_header_declares(folder):
    declared = names_in_the_header(FUNCTION) | names_in_the_header(VARIABLE)
    symbols = run(["nm", "--dynamic", "--defined-only", LIB / "libjungle_stm.so"], folder)
    exported = {line.split()[-1] for line in symbols.splitlines()}
    assert exported == declared, f"in only one of them: {sorted(exported ^ declared)}"
    assert all(name.startswith(("tm_", "nt_")) for name in exported), exported


def released_functions_numbers_and_layouts_are_unchanged(folder):
    run([build(SOURCES / "abi.c", folder)], folder)


def cases():
    for compiler in COMPILERS:
        for model in [*DROPPED, None]:
            for language in ["c", "cpp"] if model == "RMO" else ["c"]:
                check = partial(barriers_are_dropped_as_documented, compiler, language, model)
                yield Case(f"interface/barriers [{compiler}, {language}, {model}]", check)
    for pattern in ["c/*.c", "cpp/*.cpp"]:
        check = partial(tests_compile_cleanly, "clang", pattern)
        yield Case(f"interface/tests_compile_cleanly [clang, {pattern}]", check)
    yield from named(
        "interface",
        small_objects_draw_no_warning_at_any_optimization,
        an_unknown_model_does_not_compile,
        misuse_in_cpp_does_not_compile,
        cpp_reads_of_different_models_are_not_merged,
        exports_are_exactly_what_the_header_declares,
        every_function_and_number_is_pinned_and_documented,
        released_functions_numbers_and_layouts_are_unchanged,
    )
