"""What happens to the whole process: shutdown, `fork`, Ctrl-C and the end of memory."""

import pytest
from support import script


@pytest.mark.parametrize("engine", ["records", "global-lock"])
def test_the_interpreter_exits_while_transactions_run_and_wait(engine):
    done = script(f"""
        import atexit, os, threading, time
        stm.tm_init("rmo", "{engine}")
        counter, never = stm.TVar(0), stm.TVar()

        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.001)

        class Last:
            def __del__(self, counter=counter, write=os.write, sleep=time.sleep):
                sleep(0.05)
                counter.update(abs)
                write(1, b"finalized")

        @stm.atomic
        def work():
            counter.value += 1
            time.sleep(0.001)

        def forever(function):
            while True:
                function()

        box = stm.TVar()
        for job in (
            work, work, lambda: setattr(box, "value", Slow()),
            stm.atomic(lambda: never.value or stm.retry()),
        ):
            threading.Thread(target=forever, args=[job], daemon=True).start()
        while counter.value < 5:
            time.sleep(0.001)
        os.last = stm.TVar(Last())
        atexit.register(counter.update, abs)
        if "{engine}" == "records":
            left_open = stm.stepped(), stm.tm_start()
            left_open[0].set(counter, [])
    """)
    assert (done.stdout, done.stderr) == ("finalized", "")


def test_a_forked_child_goes_on():
    done = script("""
        import os
        x = stm.TVar([1])
        if os.fork() == 0:
            print(x.update(lambda old: old + [2]), flush=True)
            os._exit(0)
        os.wait()
        print(x.value)
    """)
    assert done.stdout == "[1, 2]\n[1]\n"


# Each makes the module call `stall`, and so Python code, in another way.
WAYS_BACK_INTO_PYTHON = {
    "index": "stm.WordArray(1)[Stalling()]",
    "value": "stm.nt_write(stm.WordArray(1), 0, Stalling())",
    "timeout": "stm.retry(Stalling())",
    "path": "stm.History.load(Stalling())",
    "weak-reference": "weakref.finalize(stm.TVar(), stall)",
    "attribute": "stm.atomic(print).attribute = Dying()",
    "buffer": "stm.WordArray.from_buffer(DyingBuffer(8))",
    "failed-action": "stm.atomically(stm.on_commit, lambda: 1 / 0)",
    "irrevocable": "stm.atomically(lambda: stm.irrevocable() or stm.WordArray(1)[Stalling()])",
}


@pytest.mark.parametrize("way", WAYS_BACK_INTO_PYTHON)
def test_shutdown_ends_a_daemon_thread_wherever_the_module_has_called_python(way):
    done = script(f"""
        import os, sys, threading, time, weakref
        has_stalled = threading.Event()

        def stall(*_, sleep=time.sleep):
            has_stalled.set()
            while True:
                sleep(0.001)

        class Stalling:
            __index__ = __float__ = __fspath__ = stall

        class Dying:
            __del__ = stall

        class DyingBuffer(Dying, bytearray):
            pass

        class Last:
            def __del__(self, counter=stm.TVar(0), write=os.write, sleep=time.sleep):
                sleep(0.03)
                counter.value = 1
                write(1, b"finalized")

        def work():
            {WAYS_BACK_INTO_PYTHON[way]}

        sys.unraisablehook = stall
        threading.Thread(target=work, daemon=True).start()
        has_stalled.wait()
        os.last = Last()
    """)
    assert (done.stdout, done.stderr) == ("finalized", "")


def test_running_out_of_memory_is_an_exception():
    done = script("""
        import ctypes, os, resource
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        kept, tx = [None] * 100_000, stm.tm_start()

        def exhaust(make):
            # Python's own allocator is left some room, so that the module's runs out first.
            kept[0] = [bytes(size) for size in range(400) for _ in range(100)][::10]
            resource.setrlimit(resource.RLIMIT_AS, (0, -1))
            for size in (1 << 16, *range(1024, 0, -8)):
                while libc.malloc(size):
                    pass
            try:
                for index in range(1, len(kept)):
                    kept[index] = make()
            except MemoryError:
                resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
                kept.clear()
                tx.abort()
                os._exit(stm.TVar(1).update(abs) - 1)
            os._exit(1)

        for name, make in {
            "variable": stm.TVar,
            "named": lambda: stm.TVar([], name="variable"),
            "update": lambda: stm.TVar().update(lambda _: []),
            "array": lambda: stm.WordArray(100, name="array"),
            "atomic": lambda: stm.atomic(abs),
            "level": stm.tm_start,
            "stepped": stm.stepped,
            "action": lambda: stm.on_commit(int),
        }.items():
            if os.fork() == 0:
                exhaust(make)
            if os.wait()[1] != 0:
                print(name)
    """)
    assert (done.stdout, done.stderr) == ("", "")


def test_no_failed_allocation_of_python_leaves_a_transaction_open():
    pytest.importorskip("_testcapi")
    script("""
        import _testcapi, contextlib
        variable, words, cancel = stm.TVar(1000), stm.WordArray([1000]), stm.atomic(stm.cancel)

        @stm.atomic
        def work():
            other = stm.stepped()
            other.get(variable), other.read(words, 0)
            variable.update(abs)
            with contextlib.suppress(stm.Cancelled):
                cancel()

        work()
        for count in range(60):
            # A held tuple keeps the next one from coming off the free list.
            held = [(number,) for number in range(3000)]
            try:
                _testcapi.set_nomemory(count, count + 1)
                work()
            except BaseException:
                pass
            finally:
                _testcapi.remove_mem_hooks()
            assert not stm.in_transaction()
    """)


@pytest.mark.parametrize("engine", ["records", "global-lock"])
def test_ctrl_c_interrupts_a_wait_for_another_transaction(engine):
    done = script(f"""
        import _thread, os, signal, threading, time
        stm.tm_init("rmo", "{engine}")
        variable, words = stm.TVar(0), stm.WordArray(1)
        is_holding, may_end = threading.Event(), threading.Event()

        @stm.atomic
        def hold():
            stm.irrevocable()
            is_holding.set()
            may_end.wait()

        def press_ctrl_c():
            time.sleep(0.02)
            os.kill(os.getpid(), signal.SIGINT)

        def interrupt(wait):
            try:
                # `Thread.start` would wait, and could be interrupted itself.
                _thread.start_new_thread(press_ctrl_c, ())
                wait()
                print("went on")
            except KeyboardInterrupt:
                pass

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=hold, daemon=True).start()
        is_holding.wait()
        for wait in (
            lambda: variable.update(lambda value: value + 1),
            lambda: stm.atomically(stm.irrevocable),
            lambda: setattr(variable, "value", 1),
            lambda: words.__setitem__(0, 1),
            lambda: stm.nt_fetch_add(words, 0, 1),
        ):
            interrupt(wait)
        print(variable.value, words[0], stm.in_transaction())

        # After a handler that does not raise, the call goes on.
        signal.signal(signal.SIGINT, lambda *_: may_end.set())
        interrupt(lambda: setattr(variable, "value", "written"))
        print(variable.value)
    """)
    assert (done.stdout, done.stderr) == ("0 0 False\nwent on\nwritten\n", "")


def test_a_forked_child_can_use_a_map_that_another_thread_was_using():
    done = script("""
        import os, signal, threading, time, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        numbers, hashes, is_inside = stm.TMap(), [], threading.Event()

        class Slow:
            def __hash__(self):
                hashes.append(self)
                if len(hashes) == 2:
                    is_inside.set()
                    time.sleep(100)
                return 0

        threading.Thread(target=numbers.get, args=[Slow()], daemon=True).start()
        is_inside.wait()
        if os.fork() == 0:
            signal.alarm(20)
            numbers["child"] = 1
            print(numbers, flush=True)
            os._exit(0)
        os.wait()
    """)
    assert done.stdout == "TMap({'child': 1})\n"
