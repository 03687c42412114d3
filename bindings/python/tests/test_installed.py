"""What one `pip install` gives: the command, the libraries, the headers, and one runtime."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, run, script

import jungle_stm as stm

HERE = Path(__file__).parent
BUILD_SECONDS = 800


def build_counter(folder, python, gnu_tm=False):
    """Builds the C library against the package that this interpreter has."""
    where = "import jungle_stm as j; print(j.get_include()); print(j.get_library_dir())"
    include, lib = run(python, "-c", where, cwd=folder).stdout.splitlines()
    flags = [f"-I{include}", f"-L{lib}", f"-Wl,-rpath,{lib}", "-ljungle_stm"]
    library = folder / "libcounter.so"
    run(
        *["gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", HERE / "counter.c"],
        *(["-fgnu-tm", "-DGNU_TM"] if gnu_tm else flags),
        *["-o", library],
    )
    return library


def check_one_runtime(folder, python, order, under_run, gnu_tm=False):
    prefix = [Path(python).with_name("jungle"), "run", "--"] if under_run else []
    library, program = build_counter(folder, python, gnu_tm), HERE / "one_runtime.py"
    done = run(*prefix, python, program, library, order, cwd=folder)
    assert (done.stdout, done.stderr) == ("no update was lost\n", "")


@pytest.mark.parametrize("order", ["c-first", "python-first"])
@pytest.mark.parametrize(("under_run", "gnu_tm"), [(False, False), (True, False), (True, True)])
def test_python_and_c_share_one_runtime(tmp_path, order, under_run, gnu_tm):
    check_one_runtime(tmp_path, sys.executable, order, under_run, gnu_tm)


def test_an_action_of_c_code_may_call_back_into_python_and_wait():
    done = script("""
        import ctypes
        library = ctypes.CDLL(f"{stm.get_library_dir()}/libjungle_stm.so")
        library.tm_current.restype = ctypes.c_void_p

        @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        def action(_):
            try:
                stm.TQueue(1).get(timeout=0.01)
            except TimeoutError:
                print("waited")

        with stm.tm_start():
            library.tm_on_commit(ctypes.c_void_p(library.tm_current()), action, None)
    """)
    assert (done.stdout, done.stderr) == ("waited\n", "")


def test_the_command_has_its_exit_statuses(tmp_path):
    jungle, history = Path(sys.executable).with_name("jungle"), "p1 write x 1\np1 read x 0\n"
    assert "violated" in run(jungle, "check", "-", "--model=sc", input=history, status=1).stdout
    run(jungle, "check", tmp_path / "missing", status=2)
    assert stm.__version__ in run(sys.executable, "-m", "jungle_stm", "--version").stdout
    preloaded = run(jungle, "run", "--", "sh", "-c", "echo $LD_PRELOAD; exit 7", status=7).stdout
    assert f"{stm.get_library_dir()}/libjungle_preload.so" in preloaded


def call_backend(hook, folder, path, **options):
    code = f"import jungle_build, sys; jungle_build.{hook}(sys.argv[1])"
    path = os.pathsep.join([str(Path(sys.executable).parent), *path])
    env = {"PYTHONPATH": str(ROOT / "bindings/python/backend"), "PATH": path}
    return run(sys.executable, "-c", code, folder, cwd=ROOT, env=env, **options)


def test_a_build_without_rust_says_how_to_get_it(tmp_path):
    done = call_backend("prepare_metadata_for_build_wheel", tmp_path, [], status=1)
    assert done.stderr.startswith("error: building jungle-stm needs Rust")


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    call_backend("build_sdist", folder, os.get_exec_path())
    return next(folder.glob("jungle_stm-*.tar.gz"))


def source_of(sdist, folder):
    """The URL of a repository with the same files, if git is installed."""
    if not shutil.which("git"):
        return sdist
    top = sdist.name.removesuffix(".tar.gz")
    run("tar", "-xzf", sdist, cwd=folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *command, cwd=folder / top)
    return f"git+{(folder / top).as_uri()}"


@pytest.mark.packaging
def test_pip_builds_everything_outside_the_checkout(sdist, tmp_path):
    """One build covers both kinds of source: the repository holds the source distribution."""
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip = [python, "-m", "pip", "--no-cache-dir"]
    run(*pip, "download", "--no-deps", "--dest", tmp_path / "copy", sdist, timeout=BUILD_SECONDS)
    # The dev profile and a shared target directory reuse what `cargo test` has compiled.
    env = {"MATURIN_PEP517_ARGS": "--profile dev"}
    run(*pip, "install", source_of(sdist, tmp_path), env=env, timeout=BUILD_SECONDS)
    check_one_runtime(tmp_path, python, "c-first", under_run=True)
