/* What a program may do to its threads: end them, cancel them, stall them and interrupt them. */
#include "pause.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static tm_word x, y, undone, ready;

static void count_undone(void *unused) {
    (void)unused;
    undone++;
}

/* Opens two levels that hold all that a transaction can hold. */
static void open_everything(void) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, read_word(tx, &x) + 100));
    OK(tm_on_abort(tx, count_undone, NULL));
    tx = tm_start();
    CHECK(tm_malloc(tx, 100));
    OK(tm_irrevocable(tx));
}

static void check_all_was_released(void) {
    CHECK(x == 0 && undone == 1);
    OK(nt_write(&x, 1));
    commit_elsewhere(&x, 2);
}

static void return_in_transaction(void *unused) {
    (void)unused;
    open_everything();
}

static void exit_in_transaction(void *unused) {
    open_everything();
    pthread_exit(unused);
}

static void block_in_transaction(void *unused) {
    (void)unused;
    open_everything();
    __atomic_store_n(&ready, 1, __ATOMIC_RELEASE);
    pause();
}

TEST(a_thread_returns_in_mid_transaction, ENGINES) {
    elsewhere(return_in_transaction, NULL);
    check_all_was_released();
}

TEST(a_thread_exits_in_mid_transaction, ENGINES | NATIVE) {
    elsewhere(exit_in_transaction, NULL);
    check_all_was_released();
}

TEST(a_thread_is_cancelled_in_mid_transaction, ENGINES | NATIVE) {
    pthread_t thread = spawn(block_in_transaction, NULL);
    await_count(&ready, 1);
    pthread_cancel(thread);
    join(thread);
    check_all_was_released();
}

static void reach_a_cancellation_point(void *unused) {
    (void)unused;
    pthread_testcancel();
    y = 1;
}

static void pass_through_the_library_cancelled(void *unused) {
    pthread_cancel(pthread_self());
    tm_tx *tx = tm_start();
    read_word(tx, &x);
    CHECK_STATUS(tm_finish(tx, tm_retry_for(tx, 1000000)), TM_TIMEOUT);
    tx = tm_start();
    OK(tm_on_commit(tx, reach_a_cancellation_point, unused));
    OK(tm_commit(tx));
    OK(tm_record_start("history"));
    OK(tm_record_stop());
    x = 1;
    pthread_testcancel();
    FAIL("the thread was not cancelled");
}

TEST(no_call_is_a_cancellation_point, ENGINES | NATIVE) {
    elsewhere(pass_through_the_library_cancelled, NULL);
    CHECK(x == 1 && y == 1);
}

static pthread_key_t key;

static void add_at_thread_exit(void *rounds) {
    add_atomically(&x, 1);
    pthread_setspecific(key, (void *)((tm_word)rounds - 1));
}

static void set_key(void *unused) {
    (void)unused;
    add_atomically(&y, 1);
    pthread_setspecific(key, (void *)3);
}

TEST(key_destructors_run_transactions_after_jungles_own, ENGINES) {
    add_atomically(&y, 1);
    CHECK_EQ(pthread_key_create(&key, add_at_thread_exit), 0);
    elsewhere(set_key, NULL);
    elsewhere(set_key, NULL);
    CHECK_EQ(x, 6);
}

static void live_briefly(void *unused) {
    (void)unused;
    static void *slot;
    tm_status status = TM_ATOMICALLY(tx) {
        TM_TRY(tm_free(tx, TM_GET(tx, &slot)));
        TM_SET(tx, &slot, tm_malloc(tx, 64));
        TM_SET(tx, &x, TM_GET(tx, &x) + 1);
    } TM_DONE;
    OK(status);
}

static void run_brief_threads(int count) {
    enum { AT_ONCE = 50 };
    for (int started = 0; started < count; started += AT_ONCE) {
        pthread_t threads[AT_ONCE];
        for (int i = 0; i < AT_ONCE; i++) {
            threads[i] = spawn(live_briefly, NULL);
        }
        for (int i = 0; i < AT_ONCE; i++) {
            join(threads[i]);
        }
    }
}

TEST(a_hundred_thousand_threads_take_flat_memory, SC | NATIVE) {
    run_brief_threads(10000);
    size_t before = resident_bytes();
    run_brief_threads(90000);
    CHECK_EQ(x, 100000);
    CHECK(resident_bytes() < before + (4 << 20));
}

/* ---- A stalled thread ------------------------------------------------------------------------ */

static void work_and_free_much(void *unused) {
    (void)unused;
    for (int i = 0; i < 40; i++) {
        tm_status status = TM_ATOMICALLY(tx) {
            TM_SET(tx, &x, TM_GET(tx, &x) + 1);
            TM_TRY(tm_free(tx, tm_malloc(tx, 1 << 20)));
        } TM_DONE;
        OK(status);
        OK(nt_fetch_add(&y, 1, NULL));
    }
}

/* The transaction does nothing until the other thread is done, so waiting for it would hang. */
TEST(a_stalled_transaction_holds_nobody_up, SC) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &y, read_word(tx, &x)));
    elsewhere(work_and_free_much, NULL);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    CHECK(x == 40 && y == 40);
}

TEST(a_stalled_transaction_loses_its_reservation, SC) {
    for (int attempts = 0; stats_now().reservations < 3; attempts++) {
        CHECK(attempts < 1000);
        tm_tx *tx = tm_start();
        OK(tm_write(tx, &y, read_word(tx, &x)));
        (attempts % 2 ? write_elsewhere : commit_elsewhere)(&x, 1);
        CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    }
}

/* ---- Signals --------------------------------------------------------------------------------- */

static tm_word *trapped, written_by_handler, handled;

/* Each access works or gets an error, and none waits for the interrupted thread. */
static void access_from_handler(void) {
    nt_read(&x);
    nt_read_dep(trapped ? trapped : &x);
    tm_status status = nt_fetch_add(&y, 1, NULL);
    CHECK(status == TM_OK || status == TM_ERR_IN_TRANSACTION || status == TM_ERR_WOULD_DEADLOCK);
    written_by_handler += status == TM_OK;
    __atomic_add_fetch(&handled, 1, __ATOMIC_RELEASE);
}

TEST(a_handler_runs_during_its_threads_commit_or_write, ENGINES | RMO | NATIVE) {
    trapped = trap_with(access_from_handler);
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    OK(tm_write(tx, trapped, 1));
    OK(tm_commit(tx));
    CHECK(x == 1 && *trapped == 1);
    trapped = trap_with(access_from_handler);
    OK(nt_write(trapped, 2));
    CHECK(*trapped == 2 && handled == 2 && y == written_by_handler);
}

static void handle_signal(int number) {
    (void)number;
    access_from_handler();
}

static tm_word added;

static void update_until_handled(void *unused) {
    (void)unused;
    for (; plain_load(&handled) < 100; added += 2) {
        add_atomically(&x, 1);
        OK(nt_fetch_add(&x, 1, NULL));
        nt_read(&x);
        __atomic_store_n(&ready, 1, __ATOMIC_RELEASE);
    }
}

TEST(handlers_run_at_any_moment, ENGINES | NATIVE | RANDOM) {
    struct sigaction action = {.sa_handler = handle_signal};
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    pthread_t thread = spawn(update_until_handled, NULL);
    await_count(&ready, 1);
    while (plain_load(&handled) < 100) {
        pthread_kill(thread, SIGUSR1);
        usleep(100);
    }
    join(thread);
    CHECK(x == added && y == written_by_handler);
}
