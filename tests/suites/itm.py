"""The -fgnu-tm programs in tests/itm: on Jungle, and beside the system's libitm."""

import signal
from enum import IntFlag
from functools import partial
from pathlib import Path

from .support import JUNGLE, LIB, PROGRAMS, ROOT, Case, Skipped, named, require, run

ITM = PROGRAMS / "itm"
PRELOAD = LIB / "libjungle_preload.so"

GLOBAL_LOCK = ["--engine", "global-lock", "--model", "relaxed"]

# libitm spins, so it is slow with more threads than cores.
ROUNDS = 2000
ROUNDS_BESIDE_LIBITM = 200


class Tag(IntFlag):
    """As in tests/itm/check.h."""

    LIBITM = 1
    THREADS = 2
    OVERLAP = 4
    FATAL = 8


def on_jungle(command, folder, options=(), **expectations):
    return run([JUNGLE, "run", *options, "--", *command], folder, **expectations)


def same_as_libitm(command, threads, folder):
    actual = on_jungle(command, folder)
    # When libitm runs a transaction serially, as it does for a lone thread by default and for any
    # after many conflicts, it may pick uninstrumented code and then fail to cancel.
    try:
        expected = run(command, folder, {"ITM_DEFAULT_METHOD": "ml_wt"})
    except AssertionError:
        if threads == 1:
            raise
        raise Skipped("libitm itself fails the case under contention") from None
    assert actual == expected, f"libitm printed\n{expected}\nand Jungle\n{actual}"


def cases_of(program, runner=on_jungle):
    for line in run([ITM / program, "--list"], ROOT).splitlines():
        file, name, number = line.split()
        tags = Tag(int(number))
        if Tag.FATAL in tags:
            continue
        for threads in (1, 2, 8) if Tag.THREADS in tags else (1,):
            title = f"itm/{Path(file).stem}/{name} [{program}, threads {threads}"
            command = [ITM / program, name, threads]
            yield Case(f"{title}]", partial(runner, [*command, ROUNDS]))
            if Tag.LIBITM in tags:
                check = partial(same_as_libitm, [*command, ROUNDS_BESIDE_LIBITM], threads)
                yield Case(f"{title}, libitm]", check)
            if Tag.OVERLAP not in tags and program.endswith("O2"):
                check = partial(on_jungle, [*command, ROUNDS_BESIDE_LIBITM], options=GLOBAL_LOCK)
                yield Case(f"{title}, global-lock]", check)


def system_library(name, folder, compiler="gcc"):
    """Where the compiler finds a library. The case is skipped if it finds none."""
    path = Path(run([compiler, f"-print-file-name={name}"], folder).strip())
    if not path.is_absolute():
        raise Skipped(f"there is no {name}")
    return path


def functions_of(library, folder):
    """The library's functions, each with its version or an empty string."""
    require("nm")
    rows = (
        line.split() for line in run(["nm", "-D", "--defined-only", library], folder).splitlines()
    )
    symbols = (symbol.partition("@@") for _, kind, symbol in rows if kind in "Ti")
    return {name: version for name, _, version in symbols}


def exports_all_of_libitm(folder):
    theirs = functions_of(system_library("libitm.so.1", folder), folder)
    ours = functions_of(PRELOAD, folder)
    abi = {name: version for name, version in ours.items() if name.startswith(("_ITM_", "_ZGTt"))}
    assert len(theirs) > 150 and abi.keys() == theirs.keys(), abi.keys() ^ theirs.keys()
    # Linked by GNU ld, the library has no versions at all, which the loader accepts.
    assert abi == theirs or not any(abi.values()), abi.items() ^ theirs.items()


def exports_the_c_api(folder):
    api = functions_of(LIB / "libjungle_stm.so", folder)
    missing = api.keys() - functions_of(PRELOAD, folder).keys()
    assert "tm_start" in api and not missing, missing


def counts_irrevocable_transactions(folder):
    command = [ITM / "c-O2", "irrevocable_transactions_run_once_and_alone", 1, 80]
    lines = on_jungle(command, folder, ["--stats"]).splitlines()
    counters = dict(line.split() for line in lines[1:])
    assert (counters["commits"], counters["serial"]) == ("80", "30"), lines


def survives_an_unmapping_under_the_guard(folder):
    on_jungle([ITM / "c-O2", "a_doomed_reader_survives_the_unmapping"], folder, ["--guard"])


def runs_beside_a_static_cpp_runtime(folder):
    system_library("libstdc++.a", folder, "g++")
    source = folder / "main.cpp"
    source.write_text(
        'extern "C" long throw_and_catch();\nint main() { return throw_and_catch(); }\n'
    )
    thrower = ROOT / "tests" / "itm" / "libraries" / "thrower.cpp"
    link = ["-static-libstdc++", f"-L{LIB}", "-ljungle_preload", f"-Wl,-rpath,{LIB}"]
    run(["g++", "-fgnu-tm", source, thrower, *link, "-o", "program"], folder)
    run(["./program"], folder, status=42)


# The program and case, the signal that ends it, and what it prints.
FATAL = [
    ("c-O2", "real_fault", signal.SIGSEGV, ""),
    ("c-O2", "null_read", signal.SIGSEGV, ""),
    ("c-O2", "sent_signal", signal.SIGSEGV, ""),
    ("c-O2", "no_clone", signal.SIGABRT, "has no transactional clone"),
    ("c-O2", "action_outside", signal.SIGABRT, "outside any transaction"),
    ("c-O2", "reported_error", signal.SIGABRT, "reported error 17"),
    ("c-O2", "cancel_when_irrevocable", signal.SIGABRT, "has become irrevocable"),
    ("c-O2", "cancel_without_instrumentation", signal.SIGABRT, "has become irrevocable"),
    ("api-shared", "block_inside_an_action", signal.SIGABRT, "_ITM_addUserCommitAction"),
    ("api-shared", "block_inside_the_api", signal.SIGABRT, "inside a transaction from tm_start"),
]


def dies(program, name, number, message, folder):
    output = on_jungle([ITM / program, name], folder, status=-number)
    assert message in output if message else not output, output


def cases():
    for program in ("c-O0", "c-O2", "cpp-O0", "cpp-O2", "cpp-default-new"):
        yield from cases_of(program)
    yield from cases_of("api-shared")
    yield from cases_of("api-static")
    yield from cases_of("api-linked", runner=run)
    for row in FATAL:
        yield Case(f"itm/fatal/{row[1]}", partial(dies, *row))
    yield from named(
        "itm",
        exports_all_of_libitm,
        exports_the_c_api,
        counts_irrevocable_transactions,
        survives_an_unmapping_under_the_guard,
        runs_beside_a_static_cpp_runtime,
    )
