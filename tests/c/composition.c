/* Blocking, alternatives, cancelling, actions, irrevocability and the conflict report. */
#include "harness.h"

#include <string.h>
#include <time.h>

static tm_word x, y, z, attempts;

static tm_status take(tm_tx *tx, tm_word *word) {
    tm_word value;
    tm_status status = tm_read(tx, word, &value);
    if (status == TM_OK) {
        status = tm_write(tx, &z, value + 100);
    }
    __atomic_add_fetch(&attempts, 1, __ATOMIC_RELEASE);
    return status != TM_OK ? status : value ? tm_write(tx, word, 0) : tm_retry(tx);
}

static tm_status take_x(tm_tx *tx, void *unused) { return (void)unused, take(tx, &x); }
static tm_status take_y(tm_tx *tx, void *unused) { return (void)unused, take(tx, &y); }
static tm_status take_either(tm_tx *tx, void *arg) { return tm_or_else(tx, take_x, take_y, arg); }

static void wait_for_x(void *unused) { OK(tm_atomically(take_x, unused)); }
static void wait_for_either(void *unused) { OK(tm_atomically(take_either, unused)); }

TEST(retry_sleeps_until_a_word_it_read_changes, ENGINES) {
    for (tm_word by_commit = 0; by_commit <= 1; by_commit++) {
        attempts = 0;
        pthread_t waiter = spawn(wait_for_x, NULL);
        await_count(&attempts, 1);
        add_atomically(&y, 1);
        OK(nt_write(&y, 0));
        sleep_ms(20);
        CHECK_EQ(plain_load(&attempts), 1);
        (by_commit ? commit_elsewhere : write_elsewhere)(&x, by_commit + 1);
        join(waiter);
        CHECK(x == 0 && z == 101 + by_commit && attempts == 2);
    }
}

TEST(a_write_just_before_retry_is_not_missed, RECORDS | LOCK_RELAXED) {
    tm_tx *tx = tm_start();
    read_word(tx, &x);
    write_elsewhere(&x, 1);
    CHECK_STATUS(tm_finish(tx, tm_retry_for(tx, 5000000000)), TM_CONFLICT);
}

static void pass_the_turn(int id) {
    for (tm_word round = 0; round < scaled(300); round++) {
        tm_word turn = 3 * round + (tm_word)id;
        tm_status status = TM_ATOMICALLY(tx) {
            TM_TRY(TM_GET(tx, &x) == turn ? TM_OK : tm_retry(tx));
        } TM_DONE;
        OK(status);
        if (id == 0) {
            OK(nt_write(&x, turn + 1));
        } else {
            add_atomically(&x, 1);
        }
    }
}

TEST(no_lost_wake_ups, ENGINES | RANDOM) {
    run_threads(3, pass_the_turn);
    CHECK_EQ(x, 3 * scaled(300));
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void keep_changing_x(void *unused) {
    (void)unused;
    while (!plain_load(&z)) {
        OK(nt_fetch_add(&x, 1, NULL));
        sleep_ms(1);
    }
}

TEST(a_timeout_spans_all_attempts, ENGINES) {
    pthread_t writer = spawn(keep_changing_x, NULL);
    for (int round = 0; round < 2; round++) {
        double began = seconds();
        tm_status status = TM_ATOMICALLY(tx) {
            TM_SET(tx, &y, TM_GET(tx, &x) + 1);
            TM_TRY(tm_retry_for(tx, 30000000));
        } TM_DONE;
        CHECK_STATUS(status, TM_TIMEOUT);
        CHECK(seconds() - began >= 0.03 && y == 0);
    }
    plain_store(&z, 1);
    join(writer);
}

TEST(or_else_prefers_the_first_and_sleeps_on_both, ENGINES) {
    x = 1, y = 2;
    wait_for_either(NULL);
    CHECK(x == 0 && y == 2 && z == 101);
    wait_for_either(NULL);
    CHECK(y == 0 && z == 102);
    tm_word *words[] = {&x, &y};
    for (int i = 0; i < 2; i++) {
        attempts = 0;
        pthread_t waiter = spawn(wait_for_either, NULL);
        await_count(&attempts, 2);
        OK(nt_write(words[i], 7));
        join(waiter);
        CHECK(*words[i] == 0 && z == 107);
    }
}

TEST(an_alternative_that_retries_loses_its_writes, ENGINES) {
    tm_tx *tx = tm_start(), *alternative = tm_start_alternative(tx);
    CHECK_STATUS(take_x(alternative, NULL), TM_RETRY);
    CHECK_STATUS(tm_commit(alternative), TM_RETRY);
    OK(tm_commit(tx));
    CHECK_EQ(z, 0);
}

TEST(cancel_carries_a_value, ENGINES) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &x, 1);
        tm_status inner = TM_ATOMICALLY(nested) {
            TM_SET(nested, &y, 1);
            tm_cancel(nested, 42);
            tm_cancel(nested, 43);
        } TM_DONE;
        CHECK_STATUS(inner, TM_CANCELLED);
    } TM_DONE;
    OK(status);
    CHECK(tm_cancel_value() == 42 && x == 1 && y == 0);
}

static char notes[16];

static void note(void *text) { strcat(notes, text); }

static void transact(void *unused) {
    (void)unused;
    CHECK(!tm_current() && x == 1);
    add_atomically(&y, 1);
}

TEST(actions_run_in_order_when_the_outcome_is_final, ENGINES) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    OK(tm_on_commit(tx, note, "a"));
    OK(tm_on_abort(tx, note, "!"));
    tm_tx *inner = tm_start();
    OK(tm_on_commit(inner, note, "!"));
    OK(tm_on_abort(inner, note, "1"));
    OK(tm_on_abort(inner, note, "2"));
    OK(tm_abort(inner));
    inner = tm_start();
    OK(tm_on_commit(inner, transact, NULL));
    OK(tm_on_commit(inner, note, "b"));
    OK(tm_commit(inner));
    CHECK(strcmp(notes, "21") == 0);
    OK(tm_commit(tx));
    CHECK(strcmp(notes, "21ab") == 0 && y == 1);
}

TEST(a_conflict_runs_the_abort_actions, SC) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &y, read_word(tx, &x)));
    OK(tm_on_commit(tx, note, "!"));
    OK(tm_on_abort(tx, note, "undone"));
    write_elsewhere(&x, 1);
    CHECK_STATUS(tm_irrevocable(tx), TM_CONFLICT);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    CHECK(strcmp(notes, "undone") == 0);
}

static void write_x(void *written) {
    OK(nt_write(&x, 10));
    sem_post(written);
}

TEST(irrevocable_holds_writers_back_and_still_buffers, RECORDS | LOCK) {
    sem_t written;
    sem_init(&written, 0, 0);
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &y, read_word(tx, &x) + 1));
    OK(tm_irrevocable(tx));
    pthread_t writer = spawn(write_x, &written);
    CHECK(!comes_soon(&written) && read_word(tx, &x) == 0 && y == 0);
    OK(tm_commit(tx));
    join(writer);
    CHECK(x == 10 && y == 1);

    tx = tm_start();
    OK(tm_irrevocable(tx));
    OK(tm_write(tx, &y, read_word(tx, &x)));
    CHECK_STATUS(tm_finish(tx, tm_retry(tx)), TM_ERR_IRREVOCABLE);
    CHECK_EQ(y, 1);
}

static void count_side_effects(int id) {
    tm_status status = TM_ATOMICALLY(tx) {
        tm_word seen = TM_GET(tx, &x);
        if (id < 2) {
            TM_TRY(tm_irrevocable(tx));
            __atomic_add_fetch(&attempts, 1, __ATOMIC_RELAXED);
            maybe_yield();
            TM_SET(tx, &y, TM_GET(tx, &y) + 1);
        }
        TM_SET(tx, &x, seen + 1);
    } TM_DONE;
    OK(status);
}

TEST(irrevocable_side_effects_happen_once, ENGINES | RANDOM) {
    stress(3, count_side_effects);
    CHECK_EQ(attempts, y);
}

static void conflict_on(tm_word *word, const char *name) {
    tm_tx *tx = tm_start();
    OK(name ? tm_name(tx, name) : TM_OK);
    OK(tm_write(tx, &z, read_word(tx, word)));
    write_elsewhere(word, 1);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
}

TEST(the_report_ranks_transactions_and_words, SC) {
    char text[256], cut[5];
    OK(tm_label(&x, "cold"));
    OK(tm_label(&y, "hot"));
    conflict_on(&x, "audit\n");
    conflict_on(&x, "pay");
    conflict_on(&y, "pay");
    conflict_on(&y, "pay");
    conflict_on(&y, NULL);
    size_t length = tm_conflict_report(text, sizeof text);
    CHECK(length == strlen(text) && strstr(text, "pay: 3 conflicts") == text);
    CHECK(strstr(text, "2  hot") && strstr(text, "2  hot") < strstr(text, "1  cold"));
    CHECK(strstr(text, "audit\\n: 1 conflict") && !strstr(text, "unnamed"));
    CHECK(tm_conflict_report(cut, sizeof cut) == length && strcmp(cut, "pay:") == 0);
    CHECK_EQ(tm_conflict_report(NULL, 0), length);

    tm_reset_conflict_report();
    OK(tm_track_conflicts(1));
    conflict_on(&y, NULL);
    tm_conflict_report(text, sizeof text);
    CHECK(strstr(text, "(unnamed): 1 conflict") && !strstr(text, "pay"));
}
