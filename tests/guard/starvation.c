/* Neither transactions nor legacy stores can keep the other side waiting for ever. */
#include "guarding.h"

static tm_word *words;

/* It has a page of its own, which is never guarded. */
static struct {
    tm_word stop, rounds;
} __attribute__((aligned(PAGE))) rival;

static void store_until_stopped(void *unused) {
    (void)unused;
    while (!plain_load(&rival.stop)) {
        bump(&words[random_below(16)]);
    }
}

/* Each attempt waits for a store to spoil it, so it commits only if stores are held back. */
static void commit_slowly(void) {
    static int attempts;
    OK(TM_ATOMICALLY(tx) {
        tm_word seen = TM_GET(tx, &words[0]);
        CHECK(++attempts < 40);
        for (int waits = 0; waits < 100 && plain_load(&words[0]) == seen; waits++) {
            sleep_ms(1);
        }
        TM_SET(tx, &words[100], seen);
    } TM_DONE);
    CHECK(words[100] > 0);
}

CASE(stores_do_not_starve_a_transaction) {
    enum { RIVALS = 3 };
    pthread_t rivals[RIVALS];
    words = shared_pages(1);
    for (int i = 0; i < RIVALS; i++) {
        rivals[i] = spawn(store_until_stopped, NULL);
    }
    await_count(&words[0], 100);
    commit_slowly();
    plain_store(&rival.stop, 1);
    for (int i = 0; i < RIVALS; i++) {
        join(rivals[i]);
    }
}

/* The rival keeps stores out for all but an instant between two transactions. A store that is let
 * in takes a round or two. One that has to hit that instant takes dozens. */
enum { STORES = 20, MOST_ROUNDS = 10 * STORES };

static void hold_stores_back(void) {
    bump(&rival.rounds);
    CHECK(plain_load(&rival.rounds) < MOST_ROUNDS);
    sleep_ms(3);
}

static void store_against(task transactions) {
    words = shared_pages(1);
    OK(tm_guard(words, PAGE));
    pthread_t thread = spawn(transactions, NULL);
    for (int i = 0; i < STORES; i++) {
        await_count(&rival.rounds, plain_load(&rival.rounds) + 1);
        bump(&words[1]);
    }
    plain_store(&rival.stop, 1);
    join(thread);
    CHECK_EQ(words[1], STORES);
}

static void commit_irrevocably(void *unused) {
    (void)unused;
    while (!plain_load(&rival.stop)) {
        tm_tx *tx = tm_start();
        OK(tm_irrevocable(tx));
        OK(tm_write(tx, &words[0], 1));
        hold_stores_back();
        OK(tm_commit(tx));
    }
}

CASE(commits_do_not_starve_a_store) { store_against(commit_irrevocably); }

/* Such a transaction has the commit lock from start to end. */
static void commit_serially(void *unused) {
    (void)unused;
    while (!plain_load(&rival.stop)) {
        __transaction_relaxed { hold_stores_back(); }
    }
}

CASE(automatic_serial_commits_do_not_starve_a_store) { store_against(commit_serially); }
