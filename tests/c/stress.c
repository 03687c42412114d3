/* Threads that race freely, each case with an invariant that one missing protection would break. */
#include "harness.h"

#include <stdlib.h>

enum { WIDTH = 64 };

static tm_word x, y, flag, row[WIDTH], done[64];

static tm_word sum(const tm_word *words, size_t count) {
    tm_word total = 0;
    for (size_t i = 0; i < count; i++) {
        total += words[i];
    }
    return total;
}

static void write_odd_values_that_never_commit(int id) {
    if (id == 0) {
        CHECK_EQ(nt_read(&x) % 2, 0);
        return;
    }
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &x, TM_GET(tx, &x) + 1);
        maybe_yield();
        TM_TRY(random_below(2) ? tm_cancel(tx, 0) : TM_OK);
        TM_SET(tx, &x, TM_GET(tx, &x) + 1);
    } TM_DONE;
    CHECK(status == TM_OK || status == TM_CANCELLED);
}

TEST(no_dirty_reads, RECORDS | LOCK | LOCK_RELAXED | RANDOM) {
    stress(3, write_odd_values_that_never_commit);
}

static void raise_row(void) {
    tm_status status = TM_ATOMICALLY(tx) {
        tm_word next = TM_GET(tx, &row[0]) + 1;
        for (int i = 0; i < WIDTH; i++) {
            TM_SET(tx, &row[i], next);
        }
    } TM_DONE;
    OK(status);
}

static void read_both_ends_with_barriers(int id) {
    if (id == 0) {
        raise_row();
        return;
    }
    tm_word first = nt_read_dep(&row[0]);
    CHECK(nt_read(&row[WIDTH - 1]) >= first);
}

TEST(no_half_commits, RECORDS | RANDOM) { stress(3, read_both_ends_with_barriers); }

static void read_both_ends_around_a_transaction(int id) {
    if (id == 0) {
        raise_row();
        return;
    }
    tm_word first = plain_load(&row[0]);
    tm_tx *tx = tm_start();
    OK(id == 1 ? tm_commit(tx) : tm_abort(tx));
    CHECK(plain_load(&row[WIDTH - 1]) >= first);
}

TEST(no_late_write_back, RECORDS | LOCK | RANDOM) {
    stress(3, read_both_ends_around_a_transaction);
}

/* Transactions keep x and y equal while the flag is 0. Thread 0 takes them away to break that. */
static void privatize_or_use(int id) {
    if (id == 0) {
        add_atomically(&flag, 1);
        tm_word before = plain_load(&x);
        plain_store(&x, -1);
        maybe_yield();
        CHECK(plain_load(&x) == (tm_word)-1 && plain_load(&y) == before);
        plain_store(&x, before);
        add_atomically(&flag, -1);
        maybe_yield();
        return;
    }
    tm_status status = TM_ATOMICALLY(tx) {
        if (TM_GET(tx, &flag) == 0) {
            maybe_yield();
            tm_word seen = TM_GET(tx, &x);
            maybe_yield();
            CHECK(TM_GET(tx, &y) == seen);
            TM_SET(tx, &x, seen + 1);
            TM_SET(tx, &y, seen + 1);
        }
    } TM_DONE;
    OK(status);
}

TEST(no_zombies_and_safe_privatization, RECORDS | LOCK | RANDOM) { stress(3, privatize_or_use); }

/* With several non-transactional writers, those also take the path that bypasses the commit lock. */
static void add_one_way_or_another(int id) {
    if (id == 0) {
        tm_status status = TM_ATOMICALLY(tx) {
            tm_word seen = TM_GET(tx, &x);
            maybe_yield();
            CHECK(TM_GET(tx, &x) == seen);
            TM_SET(tx, &x, seen + 1);
            maybe_yield();
        } TM_DONE;
        OK(status);
    } else if (id == 1) {
        tm_word seen = nt_read(&x);
        while (nt_cas(&x, seen, seen + 1, &seen) == TM_MISMATCH) {
        }
    } else {
        OK(nt_fetch_add(&x, 1, NULL));
        maybe_yield();
    }
    done[id]++;
}

TEST(no_lost_updates, RECORDS | LOCK | RANDOM) {
    stress(4, add_one_way_or_another);
    CHECK_EQ(x, sum(done, 4));
}

/* Each thread counts in a part of one word: by a transaction, by nt_write, or by a plain store. */
static void count_in_own_part(int id) {
    static _Alignas(tm_word) uint16_t parts[4];
    uint16_t next = (uint16_t)++done[id];
    CHECK_EQ(__atomic_load_n(&parts[id], __ATOMIC_RELAXED), (uint16_t)(next - 1));
    if (id == 0) {
        tm_status status = TM_ATOMICALLY(tx) {
            TM_SET(tx, &parts[id], next);
        } TM_DONE;
        OK(status);
    } else if (id == 1) {
        OK(nt_write_u16(&parts[id], next));
    } else {
        __atomic_store_n(&parts[id], next, __ATOMIC_RELAXED);
    }
}

TEST(no_granular_lost_updates, RECORDS | LOCK | LOCK_RELAXED | RANDOM) {
    stress(3, count_in_own_part);
}

static struct node {
    tm_word *payload;
} *head;

static void poison(void *node) {
    free(((struct node *)node)->payload);
    ((struct node *)node)->payload = NULL;
}

/* The payload is constant, so a reader may follow it with plain loads while it is not freed. */
static void replace_or_follow(int id) {
    tm_status status = TM_ATOMICALLY(tx) {
        struct node *node = TM_GET(tx, &head);
        maybe_yield();
        CHECK(!node || *node->payload == (tm_word)node);
        if (id == 0) {
            struct node *fresh = tm_malloc(tx, sizeof *fresh);
            fresh->payload = malloc(sizeof(tm_word));
            *fresh->payload = (tm_word)fresh;
            TM_TRY(tm_on_abort(tx, free, fresh->payload));
            TM_SET(tx, &head, fresh);
            TM_TRY(tm_free_with(tx, node, poison));
        }
    } TM_DONE;
    OK(status);
}

TEST(no_use_after_free, RECORDS | LOCK | RANDOM) { stress(3, replace_or_follow); }

static void increment_own_word(int id) { add_atomically(&row[id], 1); }

TEST(neighbouring_words_never_conflict, RECORDS | RANDOM) {
    stress(4, increment_own_word);
    tm_stats stats = stats_now();
    CHECK_EQ(stats.read_conflicts + stats.commit_conflicts, 0);
    CHECK_EQ(stats.commits, sum(row, 4));
}

static void transfer_many(int id) {
    (void)id;
    for (tm_word i = 0; i < scaled(2000); i++) {
        tm_word *from = &row[random_below(WIDTH)], *to = &row[random_below(WIDTH)];
        tm_status status = TM_ATOMICALLY(tx) {
            TM_SET(tx, from, TM_GET(tx, from) - 1);
            TM_SET(tx, to, TM_GET(tx, to) + 1);
            TM_SET(tx, &x, TM_GET(tx, &x) + 1);
            maybe_yield();
        } TM_DONE;
        OK(status);
    }
}

TEST(sixty_four_threads_make_progress, SC | LOCK | RANDOM) {
    run_threads(64, transfer_many);
    CHECK(sum(row, WIDTH) == 0 && x == 64 * scaled(2000));
}

/* ---- A long transaction among short ones ----------------------------------------------------- */

enum { LONG = 100000, MOST_ATTEMPTS = 300 };

static tm_word many[LONG], finished;
static bool hammers_use_transactions;

static void hammer(int id) {
    tm_word *word = id == 1 ? &many[0] : &many[LONG / 2];
    while (!plain_load(&finished)) {
        if (hammers_use_transactions) {
            add_atomically(word, 1);
        } else {
            OK(nt_write(word, done[id] + 1));
        }
        __atomic_store_n(&done[id], done[id] + 1, __ATOMIC_RELEASE);
    }
}

/* So that no attempt succeeds only because the hammers had no processor. */
static void give_hammers_a_chance(void) {
    tm_word before = plain_load(&done[1]) + plain_load(&done[2]);
    for (int i = 0; i < 20 && plain_load(&done[1]) + plain_load(&done[2]) < before + 4; i++) {
        sleep_ms(1);
    }
}

static void raise_all_or_hammer(int id) {
    if (id != 0) {
        hammer(id);
        return;
    }
    await_count(&done[1], 1);
    await_count(&done[2], 1);
    int attempts = 0;
    tm_status status = TM_ATOMICALLY(tx) {
        CHECK(++attempts <= MOST_ATTEMPTS);
        for (int i = 0; i < LONG; i++) {
            TM_SET(tx, &many[i], TM_GET(tx, &many[i]) + 1);
        }
        give_hammers_a_chance();
    } TM_DONE;
    OK(status);
    plain_store(&finished, 1);
}

TEST(long_transaction_beats_transactions, RECORDS | RANDOM) {
    hammers_use_transactions = true;
    run_threads(3, raise_all_or_hammer);
    CHECK_EQ(sum(many, LONG), LONG + done[1] + done[2]);
}

TEST(long_transaction_beats_nt_writes, RECORDS | RANDOM) {
    run_threads(3, raise_all_or_hammer);
    CHECK_EQ(sum(many, LONG) - many[0] - many[LONG / 2], LONG - 2);
    CHECK(many[0] - done[1] <= 1 && many[LONG / 2] - done[2] <= 1);
}
