/* fork while other threads are in the middle of things. */
#include "harness.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORDS = 512 };

static tm_word words[WORDS];
static tm_word stop, rounds;
static sem_t inside, may_leave;

/* Runs `child` in a forked process, which must end well and in time. */
static void in_child(void (*child)(void)) {
    int status;
    pid_t pid = fork();
    CHECK(pid >= 0);
    if (pid == 0) {
        alarm(60);
        child();
        _exit(0);
    }
    CHECK_EQ(waitpid(pid, &status, 0), pid);
    CHECK_EQ(status, 0);
}

static tm_status increment_all(tm_tx *tx, void *arg) {
    tm_status status = tm_free(tx, tm_malloc(tx, 64));
    (void)arg;
    for (int i = 0; i < WORDS && status == TM_OK; i++) {
        tm_word value;
        status = tm_read(tx, &words[i], &value);
        status = status == TM_OK ? tm_write(tx, &words[i], value + 1) : status;
    }
    return status;
}

static void keep_committing(void *arg) {
    while (!plain_load(&stop)) {
        OK(tm_atomically(increment_all, arg));
        __atomic_fetch_add(&rounds, 1, __ATOMIC_RELEASE);
    }
}

static void check_whole_and_go_on(void) {
    tm_word before = plain_load(&words[0]);
    for (int i = 0; i < WORDS; i++) {
        CHECK_EQ(plain_load(&words[i]), before);
    }
    OK(tm_atomically(increment_all, NULL));
    CHECK_EQ(nt_read(&words[WORDS - 1]), before + 1);
    OK(nt_write(&words[0], 0));
    tm_collect();
}

TEST(a_forked_child_sees_whole_transactions, ENGINES | NATIVE | RANDOM) {
    pthread_t first = spawn(keep_committing, NULL), second = spawn(keep_committing, NULL);
    for (tm_word round = 0; round < 60; round++) {
        await_count(&rounds, plain_load(&rounds) + 1);
        in_child(check_whole_and_go_on);
    }
    plain_store(&stop, 1);
    join(first);
    join(second);
}

static void stall_irrevocably(void *arg) {
    tm_tx *tx = tm_start();
    OK(increment_all(tx, arg));
    OK(tm_irrevocable(tx));
    sem_post(&inside);
    await(&may_leave);
    OK(tm_commit(tx));
}

static void free_a_lot(void) {
    size_t before = resident_bytes();
    check_whole_and_go_on();
    for (int round = 0; round < 200; round++) {
        tm_tx *tx = tm_start();
        char *block = tm_malloc(tx, 1 << 20);
        for (int page = 0; page < 256; page++) {
            block[page * 4096] = 1;
        }
        OK(tm_free(tx, block));
        OK(tm_commit(tx));
    }
    CHECK(resident_bytes() < before + (64 << 20));
}

TEST(a_forked_child_does_not_wait_for_a_transaction_left_behind, SC | LOCK | NATIVE) {
    pthread_t stalled;
    sem_init(&inside, 0, 0);
    sem_init(&may_leave, 0, 0);
    stalled = spawn(stall_irrevocably, NULL);
    await(&inside);
    in_child(free_a_lot);
    sem_post(&may_leave);
    join(stalled);
    CHECK_EQ(nt_read(&words[0]), 1);
}

static void commit_own(void) {
    CHECK_STATUS(nt_write(&words[0], 7), TM_ERR_IN_TRANSACTION);
    OK(tm_commit(tm_current()));
    CHECK_EQ(nt_read(&words[0]), 1);
}

TEST(a_transaction_that_forks_goes_on_in_both_processes, ENGINES | NATIVE) {
    OK(increment_all(tm_start(), NULL));
    in_child(commit_own);
    CHECK_EQ(nt_read(&words[0]), 0);
    commit_own();
}

static sem_t has_added;

static void add_ten(void *unused) {
    (void)unused;
    add_atomically(&words[0], 10);
    sem_post(&has_added);
}

static void commit_ahead_of_a_new_thread(void) {
    sem_init(&has_added, 0, 0);
    pthread_t rival = spawn(add_ten, NULL);
    CHECK(!comes_soon(&has_added));
    OK(tm_commit(tm_current()));
    join(rival);
    CHECK_EQ(words[0], 11);
}

TEST(a_transaction_that_forks_stays_irrevocable_in_both_processes, ENGINES | NATIVE) {
    tm_tx *tx = tm_start();
    OK(increment_all(tx, NULL));
    OK(tm_irrevocable(tx));
    in_child(commit_ahead_of_a_new_thread);
    commit_ahead_of_a_new_thread();
}

static volatile sig_atomic_t handled;

static void access_words(int number) {
    tm_status status = nt_write(&words[0], nt_read_dep(&words[1]));
    (void)number;
    handled += status == TM_OK || status == TM_ERR_WOULD_DEADLOCK;
}

static void raise_signal(void) {
    raise(SIGUSR1);
}

/* A signal that comes during the system call is delivered before Jungle has released its locks. So
 * are these, from handlers that are older than Jungle's. */
TEST(a_signal_handler_does_not_deadlock_during_a_fork, SC | LOCK | NATIVE) {
    signal(SIGUSR1, access_words);
    CHECK_EQ(pthread_atfork(raise_signal, raise_signal, NULL), 0);
    OK(nt_write(&words[0], 0));
    in_child(check_whole_and_go_on);
    CHECK_EQ(handled, 2);
    OK(nt_write(&words[0], 1));
}
