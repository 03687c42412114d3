"""Nothing that Python code does may crash the interpreter or block other threads for good."""

import functools
import gc
import threading
import weakref

import pytest
from support import elsewhere, script

import jungle_stm as stm
from jungle_stm import TVar


def run_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


@pytest.mark.parametrize("begin", [stm.tm_start, stm.stepped])
def test_a_handle_is_for_its_thread_and_until_its_end(begin):
    words, tx = stm.WordArray(1), begin()
    uses = [lambda: tx.read(words, 0), lambda: tx.set(TVar(), 1), tx.commit, tx.abort]
    for use in uses:
        with pytest.raises(stm.WrongThreadError):
            elsewhere(use)
    tx.commit()
    for use in uses:
        with pytest.raises(stm.EndedError):
            use()


def test_an_ended_handle_never_stands_for_a_later_transaction():
    old = stm.tm_start()
    old.commit()
    for _ in range(2**16 + 1):
        with stm.tm_start():
            assert not old.is_open


@pytest.mark.parametrize("engine", ["records", "global-lock"])
def test_what_a_transaction_has_touched_outlives_its_last_reference(engine):
    script(f"""
        stm.tm_init("relaxed", "{engine}")
        for begin in (stm.tm_start, stm.stepped):
            tx = begin()
            for _ in range(20):
                tx.write(stm.WordArray(10_000_000), 5_000_000, 1)
                tx.read(stm.WordArray(10_000_000), 5_000_000)
                tx.set(stm.TVar([]), [])
            tx.commit()
    """)


def test_an_abandoned_transaction_is_aborted(every_engine):
    x, words = TVar(0), stm.WordArray(1)
    reference = weakref.ref(words)
    tx = stm.tm_start()
    x.value, words[0] = "lost", 1
    del tx, words
    assert (reference(), elsewhere(stm.atomically, lambda: x.value)) == (None, 0)


def test_a_transaction_abandoned_on_another_thread_swallows_no_write():
    x, holder = TVar(0), [stm.tm_start()]
    elsewhere(holder.clear)
    x.value = 1
    assert elsewhere(lambda: x.value) == 1


def test_a_transaction_inside_an_abandoned_one_does_not_claim_to_commit():
    x, tx = TVar(0), stm.tm_start()
    tx = stm.tm_start()
    tx.set(x, 1)
    with pytest.raises(stm.EndedError, match="dropped without tm_commit"):
        tx.commit()
    assert x.value == 0


def test_an_atomic_function_that_leaves_a_level_open_fails():
    x, kept = TVar(0), []

    @stm.atomic
    def body():
        x.value = 1
        kept.append(stm.tm_start())

    with pytest.raises(stm.InnerOpenError):
        body()
    assert (x.value, kept[0].is_open) == (0, False)


def test_a_thread_that_exits_in_a_transaction_holds_nothing(every_engine):
    x, kept, log = TVar(0), [], []

    def leave():
        kept.append(stm.tm_start())
        stm.irrevocable()
        stm.on_abort(lambda: log.append("aborted"))
        x.value = "lost"

    run_thread(leave)
    assert (log, x.update(lambda value: value + 1)) == (["aborted"], 1)


def test_a_stepped_transaction_ends_with_its_thread(every_engine):
    x, kept = TVar(0), []

    def leave():
        kept.append(stm.stepped())
        kept[0].set(x, "lost")

    run_thread(leave)
    # The engine can change only while no transaction is open.
    with stm.using("alpha", "global-lock"):
        assert x.update(lambda value: value + 1) == 1


def test_private_words_do_not_outlive_their_thread_or_their_array():
    words = stm.WordArray(4)
    run_thread(functools.partial(stm.tm_privatize, words, 1, 2))
    assert words.tolist() == [0] * 4
    stm.tm_privatize(words)
    del words
    holder = [stm.WordArray(4)]
    stm.tm_privatize(holder[0])
    elsewhere(holder.clear)
    for _ in range(20):
        assert elsewhere(stm.WordArray(4).tolist) == [0] * 4
    gc.collect()
    # The engine can change only while no word is private.
    with stm.using("rmo", "global-lock"):
        pass


def test_nesting_has_a_limit():
    levels = [stm.tm_start() for _ in range(16384)]
    with pytest.raises(stm.NestingLimitError):
        stm.tm_start()
    while levels:
        levels.pop().abort()


def test_deep_structures_do_not_overflow_the_stack():
    done = script("""
        chain = None
        for _ in range(300_000):
            chain = stm.TVar(chain)
        del chain

        import sys
        sys.setrecursionlimit(1_000_000)

        @stm.atomic
        def recurse():
            recurse()
        try:
            recurse()
        except RecursionError:
            print(stm.in_transaction())
    """)
    assert done.stdout == "False\n"


def test_arguments_and_finalizers_that_end_the_transaction_are_harmless():
    done = script("""
        import gc
        words, variable = stm.WordArray(1), stm.TVar()

        class Ender:
            def __index__(self):
                tx.abort()
                return 0

        class Meddler:
            def __del__(self):
                variable.update(lambda _: [])
                stm.stepped().set(variable, [])
                stm.tm_start().set(variable, [])

        tx = stm.tm_start()
        try:
            tx.write(words, Ender(), 1)
        except stm.EndedError:
            print("ended")

        @stm.atomic
        def churn():
            cycle = Meddler()
            cycle.itself, variable.value = cycle, Meddler()

        gc.set_threshold(1)
        for _ in range(300):
            churn()
            variable.value = Meddler()
        gc.collect()
    """)
    assert (done.stdout, done.stderr) == ("ended\n", "")


def test_a_bad_setting_in_the_environment_is_an_exception():
    done = script("stm.TVar(0).value", env={"JUNGLE_MODEL": "arm"}, status=1)
    assert "UnknownNameError" in done.stderr
    assert "JUNGLE_MODEL" in done.stderr
