"""Word arrays and the calls of the C library."""

import ctypes
import random
import re
from pathlib import Path

import numpy
import pytest
from support import elsewhere, together

import jungle_stm as stm


def test_writes_are_buffered_until_the_commit(every_engine):
    words = stm.WordArray([1, 2])
    tx = stm.tm_start()
    stm.tm_write(tx, words, 0, stm.tm_read(tx, words, -1) + 5)
    assert (stm.tm_read(tx, words, 0), stm.nt_read(words, 0)) == (7, 1)
    stm.tm_commit(tx)
    assert (stm.nt_read(words, 0), stm.nt_read_dep(words, 1)) == (7, 2)


def test_an_inner_abort_undoes_only_the_inner_writes(every_engine):
    words = stm.WordArray(2)
    with stm.tm_start() as outer:
        outer.write(words, 0, 1)
        inner = stm.tm_start()
        inner.write(words, 1, 1)
        with pytest.raises(stm.InnerOpenError):
            stm.tm_commit(outer)
        stm.tm_abort(inner)
    assert list(words) == [1, 0]


def test_a_non_transactional_write_dooms_a_reader():
    words = stm.WordArray(2)
    tx = stm.tm_start()
    tx.write(words, 1, tx.read(words, 0) + 1)
    elsewhere(stm.nt_write, words, 0, 9)
    inner = stm.tm_start()
    with pytest.raises(stm.OuterConflict):
        inner.read(words, 0)
    inner.abort()
    for call in (stm.tm_check, stm.tm_commit):
        with pytest.raises(stm.Conflict):
            call(tx)
    assert list(words) == [9, 0]


def test_parts_and_byte_ranges_agree_with_a_bytearray(every_engine):
    words, model, choose = stm.WordArray(4), bytearray(32), random.Random(1)
    for _ in range(300):
        size = choose.choice([1, 2, 4])
        offset, value = choose.randrange(0, 32, size), choose.getrandbits(8 * size)
        start = choose.randrange(32)
        data = choose.randbytes(choose.randrange(32 - start))
        model[offset : offset + size] = value.to_bytes(size, "little")
        if choose.random() < 0.5:
            with stm.tm_start() as tx:
                getattr(stm, f"tm_write_u{8 * size}")(tx, words, offset, value)
                assert getattr(stm, f"tm_read_u{8 * size}")(tx, words, offset) == value
                stm.tm_write_bytes(tx, words, start, bytearray(data))
                assert stm.tm_read_bytes(tx, words, start, len(data)) == data
        else:
            getattr(stm, f"nt_write_u{8 * size}")(words, offset, value)
            assert getattr(stm, f"nt_read_u{8 * size}")(words, offset) == value
            stm.nt_write_bytes(words, start, data)
        model[start : start + len(data)] = data
        assert stm.nt_read_bytes(words, 0, 32) == bytes(words) == model


def test_read_modify_writes_return_the_old_value():
    words = stm.WordArray([5])
    assert [stm.nt_cas(words, 0, 4, 9), stm.nt_cas(words, 0, 5, 9)] == [5, 5]
    assert [stm.nt_swap(words, 0, 1), stm.nt_fetch_add(words, 0, -2)] == [9, 1]
    assert words[0] == 2**64 - 1
    assert stm.WordArray.from_buffer(words, signed=True)[0] == -1


def test_no_update_is_lost_between_transactions_and_other_threads(busy_switching):
    words = stm.WordArray(1)

    @stm.atomic
    def add():
        words[0] = sum(words[0] for _ in range(3)) // 3 + 1

    def repeat(function, *args):
        return lambda: [function(*args) for _ in range(5000)]

    together(repeat(add), repeat(add), repeat(stm.nt_fetch_add, words, 0, 1))
    assert words[0] == 15000


def test_views_share_the_memory_and_keep_it_alive():
    words = stm.WordArray([1, -2, 3], signed=True)
    view, array = memoryview(words), numpy.asarray(words)
    assert (view.format, view.shape, view.readonly, array.dtype) == ("q", (3,), False, "int64")
    words[0], array[1] = 7, 8
    ctypes.memset(words, 6, 1)
    assert words.address == array.ctypes.data
    del words
    assert view.tolist() == array.tolist() == [6, 8, 3]


def test_an_array_over_another_buffer_pins_it():
    memory = bytearray(16)
    words = stm.WordArray.from_buffer(memory)
    words[1] = 3
    assert memory[8] == 3
    with pytest.raises(BufferError):
        memory.clear()
    del words
    memory.clear()


def test_only_a_buffer_of_objects_is_refused():
    assert len(stm.WordArray.from_buffer(numpy.zeros(2, dtype=[("Offset", "i8")]))) == 2
    for kind in (object, [("count", "i8"), ("item", object)]):
        with pytest.raises(TypeError, match="Python objects"):
            stm.WordArray.from_buffer(numpy.zeros(2, dtype=kind))


def test_numpy_arrays_and_numbers_are_accepted():
    words = stm.WordArray(numpy.arange(3))
    words[numpy.int32(0)] = numpy.uint8(9)
    assert (words.tolist(), len(stm.WordArray(numpy.int64(2)))) == ([9, 1, 2], 2)


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (IndexError, lambda words: words[2]),
        (IndexError, lambda words: stm.nt_read(words, -3)),
        (IndexError, lambda words: stm.nt_write(words, 2**80, 0)),
        (IndexError, lambda words: stm.nt_read_bytes(words, 9, 8)),
        (IndexError, lambda words: stm.nt_read_bytes(words, 0, -1)),
        (IndexError, lambda words: stm.nt_write_bytes(words, -1, b"x")),
        (IndexError, lambda words: stm.tm_privatize(words, 1, 2)),
        (IndexError, lambda words: stm.tm_privatize(words, 3)),
        (stm.MisalignedError, lambda words: stm.nt_write_u32(words, 2, 0)),
        (stm.MisalignedError, lambda _: stm.WordArray.from_buffer(bytearray(9))),
        (OverflowError, lambda words: stm.nt_write(words, 0, -1)),
        (OverflowError, lambda words: stm.nt_write(words, 0, 2**64)),
        (OverflowError, lambda words: stm.nt_write_u8(words, 0, 256)),
        (OverflowError, lambda _: stm.WordArray([-1])),
        (TypeError, lambda words: stm.nt_write(words, 0, 1.5)),
        (TypeError, lambda words: stm.nt_read(None, 0)),
        (TypeError, lambda words: stm.tm_read(None, words, 0)),
        (TypeError, lambda _: stm.WordArray.from_buffer(numpy.array([None]))),
        (BufferError, lambda _: stm.WordArray.from_buffer(bytes(8))),
        (BufferError, lambda _: stm.WordArray.from_buffer(numpy.zeros(4)[::2])),
        (ValueError, lambda _: stm.WordArray(-1)),
        (MemoryError, lambda _: stm.WordArray(2**61)),
        (MemoryError, lambda _: stm.WordArray(2**100)),
        (stm.NotPrivateError, stm.tm_publish),
        (stm.InTransactionError, lambda words: stm.atomically(stm.nt_write, words, 0, 3)),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(error, call):
    words = stm.WordArray([1, 2])
    with pytest.raises(error):
        call(words)
    assert list(words) == [1, 2]


def test_a_transaction_goes_on_after_a_bad_argument():
    words = stm.WordArray(1)
    with stm.tm_start() as tx:
        with pytest.raises(stm.RangeError, match="index 1 is outside an array of 1 words"):
            tx.read(words, 1)
        with pytest.raises(stm.OutOfMemoryError):
            stm.tm_malloc(tx, 2**63)
        tx.write(words, 0, 4)
    assert words[0] == 4


def test_allocation_and_freeing_follow_the_outcome(every_engine):
    tx = stm.tm_start()
    undone = stm.tm_malloc(tx, 8)
    tx.abort()
    with stm.tm_start() as tx:
        block = stm.tm_malloc(tx, 9)
        tx.write(block, 1, 5)
    tx = stm.tm_start()
    stm.tm_free(tx, block)
    tx.abort()
    view = memoryview(block)
    with stm.tm_start() as tx:
        stm.tm_free(tx, None)
        stm.tm_free(tx, block)
        with pytest.raises(stm.FreedError):
            stm.tm_free(tx, block)
    for array in (undone, block):
        for use in (memoryview, list, lambda a: a[0], lambda a: stm.nt_write(a, 0, 1)):
            with pytest.raises(stm.FreedError):
                use(array)
    assert view.tolist() == [0, 5]


def test_a_stale_reader_of_a_freed_array_conflicts():
    head, reader = stm.TVar(stm.WordArray(1)), stm.stepped()
    node = reader.get(head)
    with stm.tm_start() as tx:
        head.value = None
        stm.tm_free(tx, node)
    with pytest.raises(stm.Conflict):
        reader.write(node, 0, 1)
    reader.abort()


def test_private_words_exclude_other_threads_until_they_are_published():
    words = stm.WordArray(3)
    stm.tm_privatize(words, 1, 1)
    assert [stm.tm_inspect(words, i).state for i in range(3)] == ["shared", "private", "shared"]
    memoryview(words)[1] = 7
    with pytest.raises(stm.PrivateError):
        elsewhere(stm.nt_write, words, 1, 0)
    with pytest.raises(stm.PrivateError):
        elsewhere(words.tolist)
    stm.tm_publish(words, 1, 1)
    assert elsewhere(words.tolist) == [0, 7, 0]


def test_settings_take_any_letter_case_and_refusals_say_why():
    with stm.using("Java") as config:
        assert config == ("rmo", "records", "opacity")
    with pytest.raises(stm.UnknownNameError, match=r"the models are sc, tso \(x86\), pso"):
        stm.tm_init("arm")
    with pytest.raises(stm.RefusedError, match="plain loads"):
        stm.tm_init("sc", "global-lock")
    with stm.tm_start(), pytest.raises(stm.BusyError):
        stm.tm_init("rmo", "global-lock")
    assert stm.config() == ("sc", "records", "opacity")


def test_statuses_are_those_of_the_c_library():
    header = Path(stm.get_include(), "jungle_stm.h").read_text()
    statuses = re.findall(r"#define TM_(OK|ERR_\w+|\w+) (\d+)\n", header)
    assert len(statuses) > 25
    library = ctypes.CDLL(f"{stm.get_library_dir()}/libjungle_stm.so")
    library.tm_strerror.restype = ctypes.c_char_p
    for name in stm.errors.__all__:
        if message := stm._native.message(name):
            exception = getattr(stm, name)()
            assert library.tm_strerror(exception.status).decode() == message
            assert stm.tm_strerror(exception) == message
    assert [name for name, n in statuses if stm.tm_strerror(int(n)) == "unknown status"] == []
