"""Python and a C library update the same words: `one_runtime.py LIBRARY c-first|python-first`."""

import ctypes
import sys
import threading

ROUNDS = 3000
C_BATCH = 50


def load_library():
    add_to_both = ctypes.CDLL(sys.argv[1]).add_to_both
    add_to_both.argtypes = [ctypes.c_void_p, ctypes.c_long]
    add_to_both((ctypes.c_uint64 * 2)(), 1)
    return add_to_both


if sys.argv[2] == "c-first":
    load_library()

import jungle_stm as stm  # noqa: E402

words = stm.WordArray(2)
words.tolist()
add_in_c = load_library()


def add_on_another_thread():
    thread = threading.Thread(target=add_in_c, args=(words, 1))
    thread.start()
    thread.join()


@stm.atomic
def add_in_python(interfere=None):
    first = words[0]
    if interfere:
        interfere.pop()()
    assert words[1] == first
    words[0] = words[1] = first + 1


# This much does not depend on timing: a commit in C falls inside a transaction in Python.
add_in_python([add_on_another_thread])
assert words.tolist() == [2, 2], words

worker = threading.Thread(target=lambda: [add_in_c(words, C_BATCH) for _ in range(ROUNDS)])
worker.start()
for _ in range(ROUNDS):
    add_in_python()
worker.join()
assert words.tolist() == [2 + ROUNDS + ROUNDS * C_BATCH] * 2, words
print("no update was lost")
