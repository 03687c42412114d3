"""`make demo` and `make install`, and the examples built outside the checkout."""

import re
import shlex
import shutil
from functools import partial

from .support import BUILD, COMPILERS, ROOT, Case, compile_with, named, require, run

EXAMPLES = {
    "c/bounded_buffer.c": "took 2000 items that add up to 1001000\n",
    "c/work_queue.c": "1000 jobs did 160000 of 160000 units of work\n",
    "cpp/ordered_map.cpp": "book 142 was lent 3 times; 0 wrong counts\n",
}

MODELS = ["sc", "tso", "pso", "rmo", "alpha", "relaxed", "junk-sc"]


def make(*arguments, status=0):
    # Everything is built, and other cases are using it, so cargo is not asked again.
    command = ["make", "--assume-old=FORCE", f"BUILD={BUILD}", *arguments]
    return run(command, ROOT, status=status)


def check_example(program, example, folder, env=None):
    output = run([program], folder, env)
    assert output == EXAMPLES[example], output


def needs_shared_library(program):
    return "[libjungle_stm.so.1]" in run(["readelf", "--dynamic", program], ROOT)


def with_pkg_config(compiler, example, linking, folder):
    require("pkg-config")
    prefix = folder / "a prefix & more"
    make("install", f"PREFIX={prefix}")
    source = shutil.copy(ROOT / "examples" / example, folder)
    query = ["pkg-config", "--cflags", "--libs", "jungle_stm"]
    static = ["--static"] if linking == "static" else []
    flags = run([*query, *static], folder, {"PKG_CONFIG_PATH": prefix / "lib/pkgconfig"})
    command = [*compile_with(compiler, example.split("/")[0]), "-O1", "-pthread", source]
    run([*command, *shlex.split(flags), *(["-static"] if static else [])], folder)
    assert needs_shared_library(folder / "a.out") == (not static)
    check_example(folder / "a.out", example, folder, {"LD_LIBRARY_PATH": prefix / "lib"})


def with_cmake_from_a_moved_prefix(folder):
    require("cmake")
    make("install", f"PREFIX={folder / 'first'}")
    (folder / "first").rename(folder / "moved")
    shutil.copytree(ROOT / "examples", folder / "examples")
    run(["cmake", "-S", "examples", "-B", "out", f"-DCMAKE_PREFIX_PATH={folder}/moved"], folder)
    run(["cmake", "--build", "out"], folder)
    for example in EXAMPLES:
        program = folder / "out" / (ROOT / example).stem
        assert needs_shared_library(program) == (program.name != "work_queue")
        check_example(program, example, folder)


def destdir_stages_everything_for_the_prefix(folder):
    for _ in ("the first time", "over an earlier installation"):
        make("install", f"DESTDIR={folder}/stage", f"PREFIX={folder}/final")
    assert not (folder / "final").exists()
    root = folder / "stage" / folder.relative_to("/") / "final"
    libraries = [f"lib/{library.name}" for library in (BUILD / "lib").glob("libjungle*")]
    for file in ["include/jungle_stm.h", "include/jungle_stm.hpp", *libraries]:
        assert (root / file).is_file(), f"{file} is missing"
    assert str((root / "lib/libjungle_stm.so").readlink()) == "libjungle_stm.so.1"
    assert f"prefix={folder}/final\n" in (root / "lib/pkgconfig/jungle_stm.pc").read_text()
    assert "check" in run([root / "bin/jungle", "--help"], folder)


def a_prefix_that_cannot_be_written_is_explained(folder):
    (folder / "file").touch()
    assert "choose another place" in make("install", f"PREFIX={folder}/file/below", status=2)


def a_missing_cargo_is_explained(folder):
    assert "install Rust" in run(["make", f"CARGO={folder}/cargo"], ROOT, status=2)


def the_demo_shows_no_anomaly(folder):
    output = make("demo-bank")
    rows = re.findall(r"^Jungle +(\S+) +[\d.]+ M +(.*)$", output, re.MULTILINE)
    assert [model for model, _ in rows] == MODELS, output
    assert all({"0"} <= set(counts.split()) <= {"0", "allowed"} for _, counts in rows), output
    assert re.search(r"^libitm .* M( +-?\d+){3}$", output, re.MULTILINE), output


def cases():
    for compiler in COMPILERS:
        for example in EXAMPLES:
            linking = "static" if "buffer" in example else "shared"
            check = partial(with_pkg_config, compiler, example, linking)
            yield Case(f"installed/with_pkg_config [{compiler}, {example}, {linking}]", check)
    yield from named(
        "installed",
        with_cmake_from_a_moved_prefix,
        destdir_stages_everything_for_the_prefix,
        a_prefix_that_cannot_be_written_is_explained,
        a_missing_cargo_is_explained,
        the_demo_shows_no_anomaly,
    )
