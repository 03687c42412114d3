/* Automatic Mutual Exclusion. */
#include "harness.h"

#include <string.h>

#define PASS_UP(call)                                                                              \
    do {                                                                                           \
        const tm_status passed = (call);                                                           \
        if (passed != TM_OK) {                                                                     \
            return passed;                                                                         \
        }                                                                                          \
    } while (0)

static tm_word gate, count, releases;

static void release(void *arg) {
    (void)arg;
    __atomic_add_fetch(&releases, 1, __ATOMIC_RELAXED);
}

static tm_status increment(tm_tx *tx, void *word) {
    tm_word value;
    PASS_UP(tm_read(tx, word, &value));
    return tm_write(tx, word, value + 1);
}

static tm_status await_gate(tm_tx *tx, void *arg) {
    tm_word is_open;
    (void)arg;
    PASS_UP(tm_read(tx, &gate, &is_open));
    return tm_block_until(tx, is_open != 0);
}

static tm_status must_not_run(tm_tx *tx, void *arg) {
    (void)tx, (void)arg;
    FAIL("a step ran that was undone");
}

static tm_status undone_alternative(tm_tx *tx, void *arg) {
    OK(tm_async_with(NULL, must_not_run, arg, release));
    OK(tm_yield_with(must_not_run, arg, release));
    return tm_retry(tx);
}

static tm_status creator(tm_tx *tx, void *arg) {
    PASS_UP(tm_async_with("child", increment, &count, release));
    return tm_or_else(tx, undone_alternative, await_gate, arg);
}

static tm_status create_then_open(tm_tx *tx, void *arg) {
    (void)tx;
    PASS_UP(tm_async(creator, arg));
    return tm_async(increment, &gate);
}

TEST(only_what_a_fragment_commits_is_started, ENGINES) {
    OK(tm_ame_run_with(create_then_open, NULL, 1, 0, 0));
    CHECK_EQ(count, 1);
    /* The creator ran twice, and made three steps each time. */
    CHECK_EQ(releases, 6);
}

/* Two methods take turns: each waits for its parity, counts, and logs outside the transaction. */
enum { TURNS = 200 };
struct player {
    tm_word parity, logged;
};

static tm_status take_turn(tm_tx *tx, void *player);

static tm_status log_turn(void *arg) {
    struct player *player = arg;
    CHECK(tm_current() == NULL);
    return ++player->logged < TURNS ? tm_yield(take_turn, player) : TM_OK;
}

static tm_status take_turn(tm_tx *tx, void *arg) {
    struct player *player = arg;
    tm_word turn;
    PASS_UP(tm_read(tx, &count, &turn));
    PASS_UP(tm_block_until(tx, turn % 2 == player->parity));
    PASS_UP(tm_write(tx, &count, turn + 1));
    return tm_unprotected(log_turn, player);
}

static tm_status start_players(tm_tx *tx, void *arg) {
    struct player *players = arg;
    (void)tx;
    PASS_UP(tm_async(take_turn, &players[1]));
    return tm_yield(take_turn, &players[0]);
}

TEST(methods_are_chains_of_fragments_and_unprotected_code, ENGINES | RANDOM) {
    struct player players[2] = {{0, 0}, {1, 0}};
    OK(tm_ame_run(start_players, players));
    CHECK_EQ(count, 2 * TURNS);
    CHECK_EQ(players[0].logged + players[1].logged, 2 * TURNS);
}

static tm_status start_waiters(tm_tx *tx, void *arg) {
    (void)tx;
    PASS_UP(tm_async_with("waiter", await_gate, arg, release));
    return tm_async_with("waiter", await_gate, arg, release);
}

TEST(a_deadlock_names_the_blocked_calls, ENGINES) {
    CHECK_STATUS(tm_ame_run(start_waiters, NULL), TM_ERR_DEADLOCK);
    CHECK(strstr(tm_last_message(), "waiter (2 calls)"));
    CHECK_EQ(releases, 2);
}

static void open_gate_later(void *arg) {
    (void)arg;
    while (stats_now().retries == 0) {
        sleep_ms(1);
    }
    sleep_ms(10);
    OK(nt_write(&gate, 1));
}

TEST(a_non_transactional_write_from_outside_wakes_a_call, ENGINES) {
    const pthread_t opener = spawn(open_gate_later, NULL);
    OK(tm_ame_run_with(await_gate, NULL, 0, 0, TM_AME_WAIT_FOR_OUTSIDE));
    join(opener);
}

static tm_status count_and_cancel(tm_tx *tx, void *arg) {
    PASS_UP(increment(tx, &count));
    PASS_UP(tm_unprotected_with(log_turn, arg, release));
    tm_cancel(tx, 42);
    return TM_OK;
}

static tm_status fail_with_own_status(void *arg) {
    (void)arg;
    return 1000;
}

static tm_status count_and_fail(tm_tx *tx, void *arg) {
    PASS_UP(increment(tx, &count));
    return tm_unprotected(fail_with_own_status, arg);
}

static tm_status wait_briefly(tm_tx *tx, void *arg) {
    (void)arg;
    read_word(tx, &gate);
    return tm_retry_for(tx, 1000000);
}

TEST(a_failed_step_stops_the_run, ENGINES) {
    CHECK_STATUS(tm_ame_run(count_and_cancel, NULL), TM_CANCELLED);
    CHECK_EQ(tm_cancel_value(), 42);
    CHECK_EQ(count, 0);
    CHECK_EQ(releases, 1);
    CHECK_STATUS(tm_ame_run(count_and_fail, NULL), 1000);
    CHECK(strstr(tm_last_message(), "call main failed: it returned 1000"));
    CHECK_EQ(count, 1);
    CHECK_STATUS(tm_ame_run(wait_briefly, NULL), TM_TIMEOUT);
}

static tm_status misuse_inside(tm_tx *tx, void *arg) {
    CHECK_STATUS(tm_async_with(NULL, NULL, arg, release), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_yield(NULL, arg), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_unprotected(NULL, arg), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_ame_run(must_not_run, arg), TM_ERR_IN_TRANSACTION);
    return tm_commit(tx);
}

TEST(misuse_of_ame_is_an_error, ENGINES) {
    CHECK_STATUS(tm_async_with(NULL, must_not_run, NULL, release), TM_ERR_NO_METHOD);
    CHECK_STATUS(tm_yield_with(must_not_run, NULL, release), TM_ERR_NO_METHOD);
    CHECK_STATUS(tm_unprotected_with(log_turn, NULL, release), TM_ERR_NO_METHOD);
    CHECK_STATUS(tm_block_until(NULL, 1), TM_ERR_NULL_HANDLE);
    CHECK_STATUS(tm_ame_run(NULL, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_ame_run_with(must_not_run, NULL, 0, 0, 2), TM_ERR_UNSUPPORTED);
    CHECK_STATUS(tm_ame_run(misuse_inside, NULL), TM_ERR_ENDED);
    CHECK_EQ(releases, 4);
}
