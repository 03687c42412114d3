"""`TVar` and `@atomic`."""

import contextlib
import copy
import gc
import inspect
import pickle
import sys
import time
import weakref

import pytest
from support import Thing, elsewhere, start, together

import jungle_stm as stm
from jungle_stm import TVar, atomic


@atomic
def transfer(source, target, amount=1):
    """Moves money."""
    source.value -= amount
    target.value += amount
    return source.value


@pytest.mark.parametrize(
    "value",
    [None, True, 0, -1, 2**62 - 1, 2**62, 2**62 + 1, -(2**63), 2**63, 2**99, 1.0, "a", [], int],
)
def test_a_variable_holds_any_value(value, every_engine):
    made, assigned, committed = TVar(value), TVar("old"), TVar("old")
    assigned.value = value
    committed.update(lambda _: value)
    for variable in (made, assigned, committed):
        assert type(variable.value) is type(value)
        assert variable.value == value if type(value) is int else variable.value is value


def test_an_atomic_function_is_like_a_function():
    class Account:
        def __init__(self):
            self.balance = TVar(1)

        @atomic
        def add(self, amount):
            self.balance.value += amount
            return self.balance.value

    assert transfer(TVar(5), target=TVar(0), amount=2) == 3
    assert (transfer.__name__, transfer.__doc__) == ("transfer", "Moves money.")
    assert list(inspect.signature(transfer).parameters) == ["source", "target", "amount"]
    assert pickle.loads(pickle.dumps(transfer)) is copy.deepcopy(transfer) is transfer
    assert (Account().add(2), Account.add(Account(), 3)) == (3, 4)


def test_functions_that_run_later_are_refused():
    def generator():
        yield

    async def coroutine():
        pass

    for function in (generator, coroutine, "name"):
        with pytest.raises(TypeError):
            atomic(function)


def test_an_exception_aborts_its_level_and_propagates(every_engine):
    outer, inner = TVar(0), TVar(0)

    @atomic
    def fail():
        inner.value = "lost"
        raise KeyError("why")

    @atomic
    def go_on():
        outer.value = "kept"
        with pytest.raises(KeyError, match="why"):
            fail()

    go_on()
    assert (outer.value, inner.value) == ("kept", 0)


@pytest.mark.parametrize("caught", [Exception, BaseException])
@pytest.mark.parametrize("then_raise", [False, True])
def test_catching_a_conflict_does_not_let_the_transaction_commit(caught, then_raise):
    x, copied, seen = TVar(1), TVar(0), []

    @atomic
    def body():
        copied.value = x.value
        seen.append(copied.value)
        if len(seen) == 1:
            elsewhere(setattr, x, "value", 2)
            with contextlib.suppress(caught):
                _ = x.value
            if then_raise:
                raise ValueError("made from a doomed attempt")

    body()
    assert (seen, copied.value) == ([1, 2], 2)


def test_an_interrupt_ends_even_a_doomed_transaction():
    x = TVar(0)

    @atomic
    def body():
        elsewhere(setattr, x, "value", x.value + 1)
        with contextlib.suppress(stm.Conflict):
            _ = x.value
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        body()
    assert x.value == 1


def test_concurrent_transfers_keep_the_total_and_leak_nothing(every_engine, busy_switching):
    left, right, noise, alive = TVar(Thing(0)), TVar(Thing(0)), TVar(), weakref.WeakSet()

    def tracked(content):
        alive.add(thing := Thing(content))
        return thing

    @atomic
    def move():
        assert left.value.content + right.value.content == 0
        left.value = tracked(left.value.content - 1)
        noise.value = tracked(noise.value is noise.value)
        right.value = tracked(right.value.content + 1)

    def mover():
        for _ in range(1500):
            move()

    def meddler():
        for count in range(1500):
            noise.value = count if count % 3 == 0 else tracked(True)
            assert isinstance(left.value, Thing)

    together(mover, mover, meddler)
    assert (left.value.content, right.value.content) == (-3000, 3000)
    noise.value = 0
    gc.collect()
    assert set(alive) == {left.value, right.value}


def test_reference_counts_are_exact(every_engine):
    thing, variable = Thing(), TVar()
    before = sys.getrefcount(thing), sys.getrefcount(variable)

    @atomic
    def write(fail):
        for _ in range(3000):
            variable.value = thing
            assert variable.value is thing
        if fail:
            stm.cancel()

    write(False)
    assert sys.getrefcount(thing) == before[0] + 1
    with contextlib.suppress(stm.Cancelled):
        write(True)
    assert sys.getrefcount(thing) == before[0] + 1
    variable.update(lambda _: 0)
    assert (sys.getrefcount(thing), sys.getrefcount(variable)) == before


def test_a_transaction_over_many_variables_keeps_each_alive_once():
    variables = [TVar(Thing()) for _ in range(3000)]
    before = sys.getrefcount(variables[0])

    @atomic
    def sweep():
        for round_number in range(20):
            for variable in variables:
                variable.value = round_number
        return sys.getrefcount(variables[0])

    old = weakref.ref(variables[0].value)
    assert sweep() <= before + 5
    assert old() is None
    assert {variable.value for variable in variables} == {19}


def test_cycles_are_collected():
    class Named(TVar):
        pass

    def make_cycles():
        plain, derived, held = TVar(), Named(), TVar()
        plain.value, derived.value = plain, derived
        held.value = tx = stm.stepped()
        tx.set(held, Thing(tx))
        function = atomic(lambda: function)
        return [weakref.ref(each) for each in (plain, derived, held, tx, function)]

    references = make_cycles()
    gc.collect()
    assert [reference() for reference in references] == [None] * 5
    assert not any(isinstance(each, (Named, stm.Transaction)) for each in gc.get_objects())


def test_a_finalizer_runs_after_the_commit_and_may_use_transactions(every_engine):
    log, other = [], TVar(0)

    class Finalized:
        def __del__(self):
            log.append((stm.in_transaction(), variable.value, other.value))
            variable.update(lambda text: text + " again")

    variable = TVar(Finalized())

    @atomic
    def replace():
        variable.value, other.value = "new", 1
        gc.collect()
        assert not log

    replace()
    assert (log, variable.value) == ([(False, "new", 1)], "new again")


def test_repr_shows_the_committed_value_and_survives_cycles():
    variable = TVar([], name="a'b")
    variable.value.append(variable)
    assert repr(variable) == 'TVar([TVar(...)], name="a\'b")'
    with stm.tm_start():
        number = TVar(1)
        number.value = 2
        assert repr(number) == "TVar(1)"


def test_the_conflict_report_names_functions_and_variables():
    hot, attempts = TVar(0, name="<hot>"), []

    @atomic
    def contended():
        attempts.append(hot.value)
        if len(attempts) < 3:
            elsewhere(setattr, hot, "value", len(attempts))
        hot.value = 0

    stm.reset_conflict_report()
    before = stm.tm_get_stats()
    contended()
    report, counted = stm.conflict_report(), stm.tm_get_stats() - before
    assert report.transactions == {"contended": (2, 0, {"<hot>": 2})}
    assert (counted.commits, counted.commit_conflicts + counted.read_conflicts) == (1, 2)
    assert "contended: 2 conflicts" in str(report)
    assert "&lt;hot&gt;: 2" in report._repr_html_()


def test_an_assignment_cannot_take_an_object_from_under_the_global_lock():
    thing = Thing()
    variable = TVar(thing)

    @atomic
    def read_twice():
        first, assignment = variable.value, start(setattr, variable, "value", "new")
        time.sleep(0.05)
        return first, variable.value, assignment

    with stm.using("relaxed", "global-lock"):
        first, second, assignment = read_twice()
        assignment.result(60)
    assert (first, second, variable.value) == (thing, thing, "new")
