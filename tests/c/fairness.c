/* A thread that keeps reserving the right to write, or taking the global lock, does not starve other writers. */
#include "harness.h"

static tm_word contested, stop, reservations;

static void keep_reserving(void *arg) {
    (void)arg;
    while (!plain_load(&stop)) {
        tm_tx *tx = tm_start();
        OK(tm_irrevocable(tx));
        __atomic_fetch_add(&reservations, 1, __ATOMIC_RELEASE);
        sleep_ms(2);
        OK(tm_commit(tx));
    }
}

TEST(a_writer_gets_between_two_irrevocable_transactions, SC | LOCK | NATIVE) {
    enum { WRITES = 20 };
    tm_word passed = 0;
    pthread_t reserver = spawn(keep_reserving, NULL);
    for (tm_word write = 0; write < WRITES; write++) {
        tm_word before;
        await_count(&reservations, plain_load(&reservations) + 1);
        before = plain_load(&reservations);
        add_atomically(&contested, 1);
        passed += plain_load(&reservations) - before;
    }
    plain_store(&stop, 1);
    join(reserver);
    /* One a write is the rule, or three on the global lock. The rest is for a writer that the
     * kernel leaves waiting. */
    CHECK(passed <= 10 * WRITES);
}
