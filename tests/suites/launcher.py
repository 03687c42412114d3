"""`jungle run`: what it passes on, where it finds the library, and what it refuses."""

import os
import shutil
import signal
import sys

from .itm import GLOBAL_LOCK, ITM, PRELOAD, on_jungle, system_library
from .support import JUNGLE, named, run

REFUSED = 2
IS_JUNGLE = [ITM / "c-O2", "the_runtime_is_jungle"]
COUNTER = "long n;\nint main(void) { __transaction_atomic { n++; } return 0; }\n"


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *arguments]


def passes_arguments_and_the_exit_status(folder):
    arguments = ["--stats", "two words", "", "--", "$HOME"]
    output = on_jungle(shell('printf "<%s>" "$@"; exit 7', *arguments), folder, status=7)
    assert output == "".join(f"<{argument}>" for argument in arguments), output
    assert run([JUNGLE, "run", "echo", "--engine", "-h"], folder) == "--engine -h\n"


def is_the_process_that_gets_signals(folder):
    on_jungle(shell("kill -TERM $$"), folder, status=-signal.SIGTERM)
    script = """mkfifo ready
        "$@" run sh -c 'trap "exit 9" TERM; echo >ready; while :; do sleep 0.05; done' &
        read line <ready; kill $!; wait $!"""
    run(shell(script, JUNGLE), folder, status=9)


def keeps_an_existing_preload(folder):
    other, library = ITM / "libadd1.so", PRELOAD.resolve()
    show = ["printenv", "LD_PRELOAD"]
    assert on_jungle(show, folder, env={"LD_PRELOAD": other}) == f"{other}:{library}\n"
    assert on_jungle([JUNGLE, "run", *show], folder) == f"{library}\n"
    on_jungle(IS_JUNGLE, folder, env={"LD_PRELOAD": "libitm.so.1"})


def passes_the_configuration(folder):
    show = ["printenv", "JUNGLE_ENGINE", "JUNGLE_MODEL"]
    assert on_jungle(show, folder, GLOBAL_LOCK) == "global-lock\nrelaxed\n"
    assert on_jungle(show, folder, env={"JUNGLE_MODEL": "rmo"}) == "records\nrmo\n"
    assert on_jungle(["sh", "-c", "echo ${JUNGLE_MODEL-unset}"], folder) == "unset\n"


def refuses_a_bad_configuration(folder):
    for options, message in [
        (["--model", "weak"], "weak"),
        (["--engine", "global-lock"], "cannot provide the sc model"),
        (["--engine", "tagged", "--model", "alpha"], "use --engine records"),
    ]:
        output = on_jungle(["touch", "ran"], folder, options, status=REFUSED)
        assert message in output and not (folder / "ran").exists(), output
    variables = {"LD_PRELOAD": PRELOAD, "JUNGLE_MODEL": "weak"}
    assert "JUNGLE_MODEL" in run(IS_JUNGLE, folder, variables, status=-signal.SIGABRT)


def says_why_a_program_does_not_start(folder):
    assert "no-such-program" in on_jungle(["no-such-program"], folder, status=127)
    (folder / "data").write_text("text\n")
    assert "denied" in on_jungle(["./data"], folder, status=126)
    assert '"./data"' in on_jungle(["data"], folder, status=127)


def build_counter(folder, archive, *flags):
    system_library(archive, folder)
    (folder / "counter.c").write_text(COUNTER)
    run(["gcc", "-fgnu-tm", "-c", "counter.c"], folder)
    run(["gcc", "counter.o", *flags, "-pthread", "-o", "counter"], folder)
    return folder / "counter"


def refuses_a_static_program(folder):
    program = build_counter(folder, "libc.a", "-static", "-litm")
    script = folder / "script"
    script.write_text(f"#! {program} argument\n")
    script.chmod(0o755)
    for name in (program, script, program.name):
        output = on_jungle([name], folder, env={"PATH": folder}, status=REFUSED)
        assert "statically linked" in output and "without -static" in output, output


def refuses_a_program_with_its_own_libitm(folder):
    for flags in ([], ["-s"], ["-rdynamic"]):
        program = build_counter(folder, "libitm.a", "-l:libitm.a", *flags)
        assert "libitm statically linked" in on_jungle([program], folder, status=REFUSED)
    program = build_counter(folder, "libitm.so", "-litm", "-s")
    assert "commits" in on_jungle([program], folder, ["--stats"])


def finds_the_library_or_says_how(folder):
    (folder / "bin").mkdir()
    command = [shutil.copy(JUNGLE, folder / "bin"), "run", *IS_JUNGLE]
    assert "JUNGLE_PRELOAD" in run(command, folder, status=REFUSED)
    run(command, folder, {"JUNGLE_PRELOAD": os.path.relpath(PRELOAD, folder)})
    assert "shared library" in run(command, folder, {"JUNGLE_PRELOAD": __file__}, status=REFUSED)
    shutil.copy(PRELOAD, folder / "bin")
    run(command, folder)


def works_from_a_path_with_a_space(folder):
    (folder / "a b").mkdir()
    on_jungle(IS_JUNGLE, folder, env={"JUNGLE_PRELOAD": shutil.copy(PRELOAD, folder / "a b")})
    library = shutil.copy(PRELOAD, folder / "a:b.so")
    assert "spaces" in on_jungle(IS_JUNGLE, folder, env={"JUNGLE_PRELOAD": library}, status=REFUSED)


def leaves_other_programs_unchanged(folder):
    signals = "import signal; signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGSEGV]);"
    signals += "print([line for line in open('/proc/self/status') if line[:4] in ('SigB', 'SigC')])"
    pipeline = shell("yes | head -3; seq 20000 | sort -r | cksum")
    for command in (pipeline, [sys.executable, "-c", signals]):
        assert on_jungle(command, folder, ["--stats"]) == run(command, folder)


def reaches_child_processes(folder):
    output = on_jungle(shell('cd / && "$@" && "$@"', *IS_JUNGLE), folder, ["--stats"])
    assert output.count("counters of process") == 2, output


def cases():
    return named(
        "launcher",
        passes_arguments_and_the_exit_status,
        is_the_process_that_gets_signals,
        keeps_an_existing_preload,
        passes_the_configuration,
        refuses_a_bad_configuration,
        says_why_a_program_does_not_start,
        refuses_a_static_program,
        refuses_a_program_with_its_own_libitm,
        finds_the_library_or_says_how,
        works_from_a_path_with_a_space,
        leaves_other_programs_unchanged,
        reaches_child_processes,
    )
