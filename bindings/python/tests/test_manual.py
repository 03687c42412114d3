"""The manual, the examples, the docstrings and the stubs agree with the module."""

import ast
import doctest
import inspect
import sys
from pathlib import Path

import pytest
from support import ROOT, run

import jungle_stm as stm

MANUAL = ROOT / "docs/python.md"


def test_the_samples_of_the_manual_run():
    text = MANUAL.read_text().replace("\n```\n", "\n\n")
    samples = doctest.DocTestParser().get_doctest(text, {}, MANUAL.name, str(MANUAL), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(samples)
    assert (failed, attempted) == (0, text.count("\n>>> "))
    assert doctest.testmod(stm).failed == 0


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/python/*.py")), ids=lambda p: p.stem)
def test_an_example_runs(example):
    done = run(sys.executable, example)
    assert done.stdout
    assert not done.stderr


def test_every_public_name_is_documented():
    manual = MANUAL.read_text()
    for name in stm.__all__:
        public = getattr(stm, name)
        members = vars(public).items() if inspect.isclass(public) else []
        methods = [member for key, member in members if key[0] != "_" and callable(member)]
        assert all(map(inspect.getdoc, [public, *methods])), name
        assert name in manual or name.endswith(("_u16", "_u32")), name


def test_the_stubs_name_all_that_the_module_has():
    stubs = ast.parse(Path(stm.__file__).with_name("_native.pyi").read_text())
    declared = {node.name for node in stubs.body if hasattr(node, "name")}
    assert declared | {"VERSION"} == set(stm._native.__all__)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="__buffer__ is a method from 3.12 on")
def test_the_stubs_have_the_signatures_of_the_module(tmp_path):
    allowed = tmp_path / "allowed"
    allowed.write_text("jungle_stm._native.__all__")
    run(
        sys.executable,
        "-m",
        "mypy.stubtest",
        "jungle_stm._native",
        "--allowlist",
        allowed,
        cwd=tmp_path,
    )
