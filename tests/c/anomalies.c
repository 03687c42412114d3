/* Where the obvious STM is wrong, each in the one interleaving that shows it. Most cases are named
 * after the histories in stm-check/tests/histories. stress.c leaves the same to chance. */
#include "pause.h"

#include <stdlib.h>

static tm_word x, y, flag, *trapped;

/* ---- Writes are buffered until the commit ---------------------------------------------------- */

static void expect_x_unwritten(void *unused) {
    (void)unused;
    CHECK(nt_read(&x) == 0 && plain_load(&x) == 0);
}

TEST(intermediate_dirty_read, RECORDS | LOCK | LOCK_RELAXED) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    elsewhere(expect_x_unwritten, NULL);
    OK(tm_write(tx, &x, 2));
    OK(tm_commit(tx));
    CHECK_EQ(nt_read(&x), 2);
}

TEST(speculative_lost_update, RECORDS | LOCK_RELAXED) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    elsewhere(expect_x_unwritten, NULL);
    write_elsewhere(&x, 7);
    OK(tm_abort(tx));
    CHECK_EQ(nt_read(&x), 7);
}

/* ---- A commit stores all words, in program order, before it releases any --------------------- */

static void commit_x_trap_y(void *unused) {
    (void)unused;
    tm_tx *tx = tm_start();
    read_word(tx, &flag);
    OK(tm_write(tx, &x, 1));
    OK(tm_write(tx, trapped, 1));
    OK(tm_write(tx, &y, 1));
    OK(tm_commit(tx));
}

/* Holds a commit that has stored x and has not stored y. */
static void hold_half_a_commit(void) {
    x = y = 0;
    trapped = trap();
    run_until_trapped(commit_x_trap_y, NULL);
    CHECK(plain_load(&x) == 1 && plain_load(&y) == 0);
}

static void read_x_then_dependent_y(void *unused) {
    (void)unused;
    CHECK_EQ(nt_read(&x), 1);
    CHECK_EQ(nt_read_dep(&y), 1);
}

static void read_x_then_independent_y(void *unused) {
    (void)unused;
    CHECK_EQ(nt_read(&x), 1);
    CHECK_EQ(nt_read(&y), 1);
}

TEST(early_release_to_a_dependent_read, RECORDS | NATIVE) {
    hold_half_a_commit();
    observe_and_resume(read_x_then_dependent_y, NULL);
}

TEST(early_release, SC | NATIVE) {
    hold_half_a_commit();
    observe_and_resume(read_x_then_independent_y, NULL);
}

/* ---- No transaction returns while an earlier one is still writing back ----------------------- */

enum kind { EMPTY, READ_ONLY, ABORTED, WRITING };

static void read_around_a_transaction(void *kind) {
    CHECK_EQ(plain_load(&x), 1);
    tm_tx *tx = tm_start();
    if (*(enum kind *)kind == READ_ONLY) {
        read_word(tx, &flag);
    } else if (*(enum kind *)kind != EMPTY) {
        OK(tm_write(tx, &flag, 1));
    }
    OK(*(enum kind *)kind == ABORTED ? tm_abort(tx) : tm_commit(tx));
    CHECK_EQ(plain_load(&y), 1);
    plain_store(&y, 7);
}

TEST(late_write_back, RECORDS | LOCK | NATIVE) {
    for (enum kind kind = EMPTY; kind <= WRITING; kind++) {
        hold_half_a_commit();
        observe_and_resume(read_around_a_transaction, &kind);
        CHECK_EQ(y, 7);
    }
}

/* ---- Every read is validated ----------------------------------------------------------------- */

static void commit_x_and_y(void *unused) {
    (void)unused;
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    OK(tm_write(tx, &y, 1));
    OK(tm_commit(tx));
}

TEST(zombie, RECORDS) {
    tm_word value = 9;
    tm_tx *tx = tm_start();
    CHECK_EQ(read_word(tx, &x), 0);
    elsewhere(commit_x_and_y, NULL);
    CHECK_STATUS(tm_read(tx, &y, &value), TM_CONFLICT);
    CHECK_EQ(value, 9);
    CHECK_STATUS(tm_write(tx, &flag, 1), TM_CONFLICT);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    CHECK_EQ(flag, 0);
}

TEST(privatization, RECORDS) {
    tm_word value;
    tm_tx *tx = tm_start();
    CHECK_EQ(read_word(tx, &flag), 0);
    commit_elsewhere(&flag, 1);
    plain_store(&x, 7);
    CHECK_STATUS(tm_read(tx, &x, &value), TM_CONFLICT);
    OK(tm_abort(tx));
}

static void publish_x(void *unused) {
    (void)unused;
    plain_store(&x, 42);
    add_atomically(&flag, 1);
}

TEST(publication, RECORDS) {
    tm_tx *tx = tm_start();
    read_word(tx, &y);
    elsewhere(publish_x, NULL);
    CHECK(read_word(tx, &flag) == 1 && read_word(tx, &x) == 42);
    OK(tm_commit(tx));
}

TEST(write_skew, RECORDS) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &y, read_word(tx, &x) + 1));
    commit_elsewhere(&x, 1);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    CHECK_EQ(y, 0);
}

/* ---- A non-transactional write changes the version ------------------------------------------- */

TEST(non_repeatable_read, RECORDS | LOCK_RELAXED) {
    tm_word again = 0;
    tm_tx *tx = tm_start();
    CHECK_EQ(read_word(tx, &x), 0);
    write_elsewhere(&x, 1);
    tm_status status = tm_read(tx, &x, &again);
    CHECK(status == TM_CONFLICT || (status == TM_OK && again == 0));
    OK(tm_abort(tx));
}

TEST(intermediate_lost_update, RECORDS | LOCK_RELAXED) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, read_word(tx, &x) + 1));
    write_elsewhere(&x, 10);
    /* The transaction either fails, or counts as made before the write. */
    tm_status status = tm_commit(tx);
    CHECK(status == TM_CONFLICT || status == TM_OK);
    CHECK_EQ(x, 10);
}

TEST(conflicts_are_per_word, RECORDS) {
    static tm_word words[3];
    tm_tx *tx = tm_start();
    read_word(tx, &words[1]);
    commit_elsewhere(&words[0], 1);
    write_elsewhere(&words[2], 1);
    OK(tm_write(tx, &words[1], read_word(tx, &words[1]) + 1));
    OK(tm_commit(tx));
}

/* ---- Only the bytes that were written are stored --------------------------------------------- */

static void commit_first_bytes(void *count) {
    tm_tx *tx = tm_start();
    OK(tm_write_bytes(tx, trapped, "abcdefg", *(size_t *)count));
    OK(tm_commit(tx));
}

static void write_first_byte(void *unused) {
    (void)unused;
    OK(nt_write_u8((uint8_t *)trapped, 'a'));
}

static void store_last_byte_during(task writer, size_t count) {
    trapped = trap();
    volatile char *bytes = (char *)trapped;
    run_until_trapped(writer, &count);
    bytes[7] = 'z';
    resume();
    CHECK(bytes[0] == 'a' && bytes[7] == 'z');
}

TEST(granular_lost_update, RECORDS | LOCK | LOCK_RELAXED | NATIVE) {
    for (size_t count = 1; count < 8; count++) {
        store_last_byte_during(commit_first_bytes, count);
    }
    store_last_byte_during(write_first_byte, 1);
}

/* ---- Freed memory waits for the transactions that can still read it -------------------------- */

static tm_word *block;

static void free_block(void *unused) {
    (void)unused;
    tm_status status = TM_ATOMICALLY(tx) {
        TM_TRY(tm_free(tx, TM_GET(tx, &block)));
        TM_SET(tx, &block, NULL);
    } TM_DONE;
    OK(status);
    tm_collect();
}

TEST(doomed_reader_of_freed_memory, RECORDS) {
    /* So large that free gives it back to the system, after which a load would crash. */
    block = malloc(40 << 20);
    tm_word value;
    tm_tx *tx = tm_start();
    tm_word *found = (tm_word *)read_word(tx, (tm_word *)&block);
    elsewhere(free_block, NULL);
    CHECK_STATUS(tm_read(tx, found + 4096, &value), TM_CONFLICT);
    OK(tm_abort(tx));
    tm_collect();
}
