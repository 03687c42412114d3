/* Transactional allocation. The sanitizers and valgrind see leaks and double frees here. */
#include "harness.h"

#include <stdlib.h>
#include <string.h>

static tm_word finalized;

static void count_finalized(void *block) {
    CHECK(!tm_current() && *(tm_word *)block == 7);
    finalized++;
}

TEST(a_fresh_block_takes_plain_and_transactional_accesses, ENGINES) {
    tm_tx *tx = tm_start();
    tm_word *block = tm_malloc(tx, 2 * sizeof *block);
    block[0] = 1;
    OK(tm_write(tx, &block[1], read_word(tx, &block[0]) + 1));
    tm_tx *inner = tm_start();
    OK(tm_write(inner, &block[0], 9));
    CHECK(tm_malloc(inner, 0) && tm_malloc(inner, 100));
    OK(tm_abort(inner));
    CHECK(block[0] == 1 && block[1] == 2);
    OK(tm_commit(tx));
    CHECK(block[0] == 1 && block[1] == 2);
    free(block);
}

TEST(a_free_takes_effect_only_with_the_commit, ENGINES) {
    tm_word *block = malloc(sizeof *block);
    *block = 7;
    tm_tx *outer = tm_start(), *inner = tm_start();
    OK(tm_free_with(inner, block, count_finalized));
    OK(tm_abort(inner));
    OK(tm_commit(outer));
    outer = tm_start();
    OK(tm_free_with(outer, block, count_finalized));
    OK(tm_abort(outer));
    tm_collect();
    CHECK(finalized == 0 && *block == 7);

    outer = tm_start();
    OK(tm_free_with(outer, block, count_finalized));
    OK(tm_free_with(outer, NULL, count_finalized));
    CHECK_EQ(read_word(outer, block), 7);
    OK(tm_commit(outer));
    tm_collect();
    CHECK_EQ(finalized, 1);
}

TEST(allocating_and_freeing_in_one_transaction, ENGINES) {
    for (int commit = 0; commit <= 1; commit++) {
        tm_tx *tx = tm_start();
        for (int i = 0; i < 100; i++) {
            tm_word *block = tm_malloc(tx, sizeof *block);
            OK(tm_write(tx, block, 7));
            OK(tm_free_with(tx, block, count_finalized));
        }
        OK(commit ? tm_commit(tx) : tm_abort(tx));
        tm_collect();
        CHECK_EQ(finalized, commit ? 100 : 0);
    }
}

enum { BLOCK = 4096, TOTAL = 1 << 30, THREADS = 4, BOUND = 128 << 20 };

static void replace_blocks(int id) {
    static void *slots[THREADS];
    for (int i = 0; i < TOTAL / BLOCK / THREADS; i++) {
        tm_status status = TM_ATOMICALLY(tx) {
            TM_TRY(tm_free(tx, TM_GET(tx, &slots[id])));
            TM_SET(tx, &slots[id], memset(tm_malloc(tx, BLOCK), 1, BLOCK));
            TM_TRY(i % 4 == 0 ? tm_cancel(tx, 0) : TM_OK);
        } TM_DONE;
        CHECK(status == TM_OK || status == TM_CANCELLED);
        CHECK(i % 1024 != 0 || resident_bytes() < BOUND);
    }
}

TEST(a_gigabyte_of_frees_takes_bounded_memory, SC | LOCK | NATIVE) {
    run_threads(THREADS, replace_blocks);
}
