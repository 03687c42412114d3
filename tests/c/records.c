/* The four states of a record, private words, and the counters. */
#include "pause.h"

#include <stdlib.h>
#include <string.h>

static tm_word words[4];

TEST(only_a_write_changes_the_version, RECORDS) {
    tm_word unwritten = version_of(&words[0]);
    add_atomically(&words[0], 0);
    tm_word committed = version_of(&words[0]);
    OK(nt_write(&words[0], 0));
    tm_word written = version_of(&words[0]);
    CHECK(unwritten != committed && committed != written);

    tm_tx *tx = tm_start();
    OK(tm_write(tx, &words[0], read_word(tx, &words[0]) + 1));
    CHECK_EQ(version_of(&words[0]), written);
    OK(tm_abort(tx));
    CHECK_STATUS(nt_cas(&words[0], 5, 6, NULL), TM_MISMATCH);
    CHECK(version_of(&words[0]) == written && version_of(&words[1]) == unwritten);
}

static void commit_one(void *addr) { add_atomically(addr, 1); }
static void write_one(void *addr) { OK(nt_write(addr, 1)); }

static void check_state_during(task writer, tm_state state) {
    tm_word *word = trap();
    run_until_trapped(writer, word);
    CHECK_EQ(state_of(word), state);
    CHECK_EQ(state_of(word + 1), TM_STATE_SHARED);
    resume();
    CHECK(state_of(word) == TM_STATE_SHARED && *word == 1);
}

TEST(exclusive_during_a_commit, RECORDS | NATIVE) {
    check_state_during(commit_one, TM_STATE_EXCLUSIVE);
}

TEST(anonymous_during_nt_write, RECORDS | NATIVE) {
    check_state_during(write_one, TM_STATE_ANONYMOUS);
}

static void fail_on_private_word(void *unused) {
    (void)unused;
    tm_word value;
    tm_tx *tx = tm_start();
    CHECK_STATUS(tm_read(tx, &words[1], &value), TM_ERR_PRIVATE);
    CHECK_STATUS(tm_commit(tx), TM_ERR_PRIVATE);
    tx = tm_start();
    OK(tm_write(tx, &words[0], 9));
    CHECK_STATUS(tm_write(tx, &words[1], 9), TM_ERR_PRIVATE);
    CHECK_STATUS(tm_commit(tx), TM_ERR_PRIVATE);
    CHECK_STATUS(nt_write(&words[1], 9), TM_ERR_PRIVATE);
    CHECK_STATUS(nt_write_bytes(words, "0123456789", 10), TM_ERR_PRIVATE);
    CHECK_STATUS(tm_privatize(words, sizeof words), TM_ERR_PRIVATE);
    CHECK_STATUS(tm_publish(&words[1], 8), TM_ERR_PRIVATE);
    CHECK(words[0] == 0 && state_of(&words[0]) == TM_STATE_SHARED);
    add_atomically(&words[3], 1);
}

TEST(private_until_published, RECORDS) {
    OK(tm_privatize(&words[1], 9));
    CHECK(state_of(&words[1]) == TM_STATE_PRIVATE && state_of(&words[2]) == TM_STATE_PRIVATE);
    words[1] = 5;
    elsewhere(fail_on_private_word, NULL);
    add_atomically(&words[1], 1);
    CHECK_STATUS(tm_publish(words, sizeof words), TM_ERR_NOT_PRIVATE);
    CHECK_EQ(state_of(&words[1]), TM_STATE_PRIVATE);
    OK(tm_publish(&words[1], 16));
    CHECK_STATUS(tm_publish(&words[1], 16), TM_ERR_NOT_PRIVATE);
    elsewhere(commit_one, &words[1]);
    CHECK_EQ(words[1], 7);
}

static void privatize_all(void *unused) {
    (void)unused;
    OK(tm_privatize(words, sizeof words));
    words[0] = 5;
}

TEST(privatizing_dooms_readers_and_ends_with_the_thread, RECORDS) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &words[1], read_word(tx, &words[0]) + 1));
    elsewhere(privatize_all, NULL);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    add_atomically(&words[0], 1);
    CHECK(words[0] == 6 && words[1] == 0);
}

TEST(freeing_ends_privacy, SC) {
    tm_word *block = malloc(32);
    OK(tm_privatize(block, 32));
    tm_tx *tx = tm_start();
    OK(tm_free(tx, block));
    OK(tm_commit(tx));
    CHECK_EQ(state_of(block + 3), TM_STATE_SHARED);
    tm_collect();
}

/* ---- Counters -------------------------------------------------------------------------------- */

static tm_tx *start_stale(void) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &words[1], read_word(tx, &words[0])));
    write_elsewhere(&words[0], 1);
    return tx;
}

TEST(aborts_are_counted_by_cause, RECORDS) {
    tm_word value;
    tm_tx *tx;
    elsewhere(commit_one, &words[2]);
    for (int i = 0; i < 2; i++) {
        tx = start_stale();
        CHECK_STATUS(tm_read(tx, &words[0], &value), TM_CONFLICT);
        OK(tm_abort(tx));
    }
    for (int i = 0; i < 3; i++) {
        CHECK_STATUS(tm_commit(start_stale()), TM_CONFLICT);
    }
    for (int i = 0; i < 4; i++) {
        OK(tm_abort(tm_start()));
    }
    for (int i = 0; i < 5; i++) {
        tx = tm_start();
        read_word(tx, &words[0]);
        CHECK_STATUS(tm_finish(tx, tm_retry_for(tx, 0)), TM_TIMEOUT);
    }
    for (int i = 0; i < 6; i++) {
        tx = tm_start();
        CHECK_STATUS(tm_finish(tx, tm_retry(tx)), TM_ERR_EMPTY_RETRY);
    }
    tm_stats stats = stats_now();
    CHECK(stats.commits == 1 && stats.read_conflicts == 2 && stats.commit_conflicts == 3);
    CHECK(stats.user_aborts == 4 && stats.retries == 5 && stats.error_aborts == 6);
    CHECK(stats.nt_write_waits == 0 && stats.reservations == 0 && stats.irrevocable == 0);
}

TEST(a_write_that_waits_is_counted, SC | LOCK | NATIVE) {
    /* A writer that got no processor in time has not waited, and gets another chance. */
    for (int round = 0; stats_now().nt_write_waits == 0; round++) {
        CHECK(round < 100);
        tm_word *word = trap();
        run_until_trapped(commit_one, word);
        CHECK(!observe_and_resume(write_one, word));
    }
    CHECK_EQ(stats_now().nt_write_waits, 1);
}

TEST(counters_fit_older_and_newer_structures, SC) {
    struct {
        tm_stats stats;
        uint64_t added_later;
    } room;
    add_atomically(&words[0], 1);
    memset(&room, 0xff, sizeof room);
    OK(tm_get_stats(&room.stats, sizeof(uint64_t)));
    CHECK(room.stats.commits == 1 && room.stats.read_conflicts == UINT64_MAX);
    OK(tm_get_stats(&room.stats, sizeof room));
    CHECK(room.stats.read_conflicts == 0 && room.added_later == 0);
}
