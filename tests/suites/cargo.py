"""`cargo install`, and a program outside the checkout that has Jungle as a git dependency."""

import os
import shutil

from .support import LIB, PROGRAMS, ROOT, named, require, run

CARGO = os.environ.get("CARGO", "cargo")

# What the workspace has compiled already is used again.
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")

MANIFEST = """
[package]
name = "outside"
edition = "2021"

[dependencies]
jungle-stm = {{ git = "{url}" }}

[profile.dev]
debug = "line-tables-only"
"""

PROGRAM = """
use jungle_stm::{atomically, TVar};

fn main() -> jungle_stm::Result<()> {
    let answer = TVar::new(41);
    atomically(|tx| answer.modify(tx, |number| number + 1))?;
    println!("{}", atomically(|tx| answer.read(tx))?);
    Ok(())
}
"""


def repository():
    """The URL of a repository with the crate as it is now, committed or not.

    Cargo keeps a copy for each URL and commit, so both stay the same while the files do.
    """
    place = PROGRAMS / "repository"
    shutil.rmtree(place, ignore_errors=True)
    shutil.copytree(ROOT / "stm-core", place / "stm-core")
    shutil.copy(ROOT / "Cargo.toml", place)
    commit = {"NAME": "test", "EMAIL": "test@example.invalid", "DATE": "2020-01-01T00:00:00Z"}
    env = {f"GIT_{who}_{key}": commit[key] for who in ("AUTHOR", "COMMITTER") for key in commit}
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run(["git", *command], place, env)
    return place.as_uri()


def a_git_dependency_builds_and_runs(folder):
    require("git")
    (folder / "Cargo.toml").write_text(MANIFEST.format(url=repository()))
    shutil.copy(ROOT / "Cargo.lock", folder)
    (folder / "src").mkdir()
    (folder / "src/main.rs").write_text(PROGRAM)
    run([CARGO, "build", "--target-dir", TARGET], folder)
    assert run([TARGET / "debug/outside"], folder) == "42\n"


def the_installed_command_says_how_to_get_its_library(folder):
    options = ["--locked", "--offline", "--target-dir", TARGET, "--root", folder]
    run([CARGO, "install", *options, "--path", "stm-cli"], ROOT)
    command = [folder / "bin/jungle", "run", "printenv", "LD_PRELOAD"]
    assert "make install" in run(command, folder, status=2)
    (folder / "lib").mkdir()
    library = shutil.copy(LIB / "libjungle_preload.so", folder / "lib")
    assert run(command, folder) == f"{os.path.realpath(library)}\n"


def cases():
    return named(
        "cargo",
        a_git_dependency_builds_and_runs,
        the_installed_command_says_how_to_get_its_library,
    )
