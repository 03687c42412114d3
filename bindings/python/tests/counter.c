/* A library that adds to words, for the one-runtime test. It is built against Jungle's C library,
 * or with -fgnu-tm for `jungle run`. */

#include <stdint.h>

#ifdef GNU_TM

__attribute__((noinline)) static void add_once(uintptr_t *words) {
    __transaction_atomic {
        words[0]++;
        words[1]++;
    }
}

void add_to_both(uintptr_t *words, long times) {
    for (long i = 0; i < times; i++) {
        add_once(words);
    }
}

#else

#include <jungle_stm.h>

static tm_status add_one(tm_tx *tx, tm_word *word) {
    tm_word value;
    tm_status status = tm_read(tx, word, &value);
    return status == TM_OK ? tm_write(tx, word, value + 1) : status;
}

void add_to_both(tm_word *words, long times) {
    while (times > 0) {
        tm_tx *tx = tm_start();
        if (add_one(tx, &words[0]) == TM_OK) {
            add_one(tx, &words[1]);
        }
        times -= tm_commit(tx) == TM_OK;
    }
}

#endif
