"""Stepping by hand, recording and checking."""

from xml.etree import ElementTree

import pytest
from support import ROOT, together

import jungle_stm as stm
from jungle_stm import TVar

FIGURE_1 = ROOT / "stm-check/tests/histories/tx-then-two-reads.hist"


def test_write_skew_is_refused():
    x, y = TVar(0), TVar(0)
    first, second = stm.stepped(), stm.stepped()
    first.set(y, first.get(x) + 1)
    second.set(x, second.get(y) + 1)
    assert (x.value, y.value, stm.in_transaction()) == (0, 0, False)
    first.commit()
    with pytest.raises(stm.Conflict):
        second.commit()
    assert (x.value, y.value) == (0, 1)


def test_a_write_between_steps_moves_the_version_and_dooms_a_reader():
    x, tx = TVar("old"), stm.stepped(name="reader")
    before = stm.tm_inspect(x)
    assert (tx.get(x), before.state, before.owner) == ("old", "shared", None)
    x.value = "new"
    assert stm.tm_inspect(x).version > before.version
    with pytest.raises(stm.Conflict):
        tx.get(x)
    tx.abort()
    assert stm.conflict_report().transactions["reader"].conflicts == 1


def test_steps_that_would_wait_for_each_other_are_refused():
    with stm.using("rmo", "global-lock"), stm.stepped() as tx:
        for step in (stm.stepped, stm.tm_start, lambda: setattr(TVar(), "value", 1)):
            with pytest.raises(stm.WouldDeadlockError):
                step()
        with pytest.raises(stm.WouldDeadlockError):
            stm.tm_retry(tx)


def test_a_recording_holds_what_was_done():
    x, words = TVar(4, name="x"), stm.WordArray(2, name="a")
    with stm.record() as history:
        with stm.stepped() as tx:
            tx.write(words, 1, tx.get(x))
        x.value = 5
        with pytest.raises(stm.BusyError):
            stm.check(history)
        with pytest.raises(stm.BusyError):
            stm.record()
    expected = ["p1 start", "p1 read x 4", "p1 write a.1 4", "p1 commit", "p2 write x 5"]
    assert str(history).splitlines()[-5:] == expected
    assert stm.check(history)
    assert "write a.1 4" in history._repr_html_()


def test_a_concurrent_run_with_short_lived_variables_checks(busy_switching):
    shared = TVar(0)

    def work():
        for number in range(60):
            shared.update(lambda value: value + 1)
            assert TVar(number).value == stm.WordArray([number])[0]

    with stm.record() as history:
        together(work, work, work)
    assert len(history) >= 180 * 6
    assert stm.check(history, "sc").outcome == "holds"


def test_verdicts_print_and_draw_themselves(tmp_path):
    verdicts = stm.check(FIGURE_1)
    assert (bool(verdicts), bool(verdicts["sc"]), bool(verdicts["rmo"])) == (False, False, True)
    assert "rmo      holds" in repr(verdicts)
    assert "violated" in verdicts._repr_html_()
    stm.History.load(FIGURE_1).save(tmp_path / "copy")
    verdict = stm.check(tmp_path / "copy", "x86")
    assert repr(verdict).startswith("opacity under tso: violated")
    assert "violated" in verdict.to_dict().values()
    assert ElementTree.fromstring(verdict._repr_svg_()).tag.endswith("svg")


def test_bad_histories_and_names_are_refused(tmp_path):
    with pytest.raises(stm.FormatError, match="<history>:2:"):
        stm.check("p1 start\np1 jump")
    with pytest.raises(stm.UnknownNameError, match="rmo"):
        stm.check("", "arm")
    with pytest.raises(FileNotFoundError, match="missing"):
        stm.check(tmp_path / "missing")


def test_litmus_takes_a_name_a_text_or_a_file(tmp_path):
    text = stm.litmus_catalogue()["tx-then-two-reads"]
    (tmp_path / "<b>").write_text(text)
    for program in ("tx-then-two-reads", text, tmp_path / "<b>"):
        findings = stm.litmus(program)
        assert (findings.outcome, findings.reaches_condition) == ("holds", False)
        assert sum(row.runs > 0 for row in findings.rows) == 3
    assert "<b>" in repr(findings)
    assert "<b>" not in findings._repr_html_()


def test_litmus_finds_and_draws_a_counterexample():
    findings = stm.litmus("tx-then-two-reads", "rmo", against="sc")
    assert (bool(findings), findings.reaches_condition, findings.allows_condition) == (0, 1, 0)
    assert not stm.check(findings.counterexample, "sc")
    assert "<svg" in findings._repr_html_()
    assert stm.config().model == "sc"


def test_litmus_has_limits_real_threads_and_refusals():
    assert stm.litmus("write-skew", limit=1).outcome == "undecided"
    assert sum(row.runs for row in stm.litmus("write-skew", runs=20).rows) == 20
    with pytest.raises(stm.UnknownNameError):
        stm.litmus("no-such-program")
    with pytest.raises(stm.FormatError, match="<program>:1:"):
        stm.litmus("thread p1 {")
    with pytest.raises(stm.RefusedError):
        stm.litmus("write-skew", "sc", "tagged")


@pytest.mark.parametrize("call", [stm.check, stm.litmus])
def test_the_name_of_a_file_as_a_string_gets_a_hint(call, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"pass pathlib\.Path"):
        call(str(tmp_path / "file"))
