/* Compiled transactions beside the C API, however the program gets that. */
#include "check.h"

#include <jungle_stm.h>

#include <stdlib.h>

tm_word left, right;

static tm_status step(tm_tx *tx) {
    tm_word first, second;
    tm_status status;
    if ((status = tm_read(tx, &left, &first)) || (status = tm_read(tx, &right, &second)))
        return status;
    CHECK(first >= second);
    maybe_yield();
    return (status = tm_write(tx, &left, first + 1)) ? status : tm_write(tx, &right, second + 1);
}

/* Ends the innermost transaction, and returns whether it has to run again. */
static bool must_repeat(tm_tx *tx, tm_status status) {
    if (status == TM_OK)
        return tm_commit(tx) == TM_CONFLICT;
    tm_abort(tx);
    return status == TM_CONFLICT;
}

PURE static void step_with_the_api(void) {
    for (tm_tx *tx = tm_start(); must_repeat(tx, step(tx));)
        tx = tm_start();
}

__attribute__((noipa)) static void step_compiled(void) {
    __transaction_atomic {
        tm_word seen = left;
        left = seen + 1, right++;
        maybe_yield();
    }
}

static void mix(int id) {
    for (int i = id; i < id + rounds; i++) {
        if (i % 4 == 0) {
            CHECK_EQ(nt_fetch_add(&left, 1, NULL), TM_OK);
        } else if (i % 4 == 1) {
            step_with_the_api();
        } else if (i % 4 == 2) {
            step_compiled();
        } else {
            __transaction_atomic { step_with_the_api(), contested++; }
        }
    }
}

TEST(no_update_is_lost, THREADS) {
    run_threads(mix);
    CHECK_EQ(left, thread_count * rounds);
    CHECK_EQ(right, thread_count * rounds / 4 * 3);
}

static void write_left(void) {
    CHECK_EQ(nt_write(&left, 5), TM_OK);
}

TEST(a_non_transactional_write_restarts_a_block, OVERLAP) {
    __transaction_atomic {
        right = left;
        if (count(&attempts) == 1)
            elsewhere(write_left);
    }
    CHECK(right == 5 && attempts == 2);
}

TEST(a_cancel_undoes_the_api_inside_it, 0) {
    __transaction_atomic {
        right++, left++;
        step_with_the_api();
        CHECK_EQ(right, 2);
        if (yes)
            __transaction_cancel;
    }
    CHECK(left == 0 && right == 0);
}

tm_word *block;

static void free_block(void) {
    __transaction_atomic { free(block), block = NULL; }
}

TEST(a_freed_block_waits_for_readers_on_the_api, OVERLAP) {
    tm_word seen = 0;
    block = malloc(64 << 20);
    tm_tx *tx = tm_start();
    CHECK_EQ(tm_read(tx, (tm_word *)&block, &seen), TM_OK);
    elsewhere(free_block);
    CHECK_EQ(tm_read(tx, (tm_word *)seen, &seen), TM_CONFLICT);
    tm_abort(tx);
}

static void run_a_block(void *unused) {
    (void)unused;
    step_compiled();
}

PURE static void run_a_block_on_commit(void) {
    tm_tx *tx = tm_start();
    CHECK_EQ(tm_on_commit(tx, run_a_block, NULL), TM_OK);
    CHECK_EQ(tm_commit(tx), TM_OK);
}

TEST(block_inside_an_action, FATAL) {
    __transaction_atomic { contested++, run_a_block_on_commit(); }
}

TEST(block_inside_the_api, FATAL) {
    tm_start();
    step_compiled();
}
