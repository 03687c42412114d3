/* Quiet times: writes have no records while no other thread is in a transaction, and nobody can
 * tell. A word that was written and still has version 0 shows that there was such a time. */
#include "harness.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { BURST = 4096, PROBES = 1 << 16 };

static tm_word x, y, counter, stop, bursts;
static tm_word probes[PROBES];
static sem_t inside, may_leave;

static void check_some_probe_has_no_record(void) {
    bool found = false;
    for (int i = 0; i < PROBES; i++) {
        found |= probes[i] != 0 && version_of(&probes[i]) == 0;
    }
    CHECK(found);
}

static tm_status increment_all(tm_tx *tx, void *probe) {
    tm_word *words[] = {&x, &counter, probe, &y};
    tm_status status = TM_OK;
    for (int i = 0; i < 4 && status == TM_OK; i++) {
        tm_word value;
        status = tm_read(tx, words[i], &value);
        status = status == TM_OK ? tm_write(tx, words[i], value + 1) : status;
    }
    return status;
}

static void commit_a_burst(void) {
    tm_word *probe = &probes[__atomic_fetch_add(&bursts, 1, __ATOMIC_RELEASE) % PROBES];
    for (int i = 0; i < BURST; i++) {
        OK(tm_atomically(increment_all, probe));
    }
}

static void write_a_burst(void) {
    tm_word *probe = &probes[__atomic_fetch_add(&bursts, 1, __ATOMIC_RELEASE) % PROBES];
    for (int i = 0; i < BURST; i++) {
        OK(nt_fetch_add(&counter, 1, NULL));
        OK(nt_write(probe, 1));
    }
}

/* Long enough for a thread that is alone to notice. */
static void warm_up(void (*burst)(void)) {
    for (int round = 0; round < 8; round++) {
        burst();
        sleep_ms(1);
    }
}

static void keep_committing(void *unused) {
    (void)unused;
    while (!plain_load(&stop)) {
        commit_a_burst();
    }
}

static void keep_writing(void *unused) {
    (void)unused;
    while (!plain_load(&stop)) {
        write_a_burst();
    }
}

/* Reads the counter twice, with a pause, and adds to it. */
static tm_status visit(tm_tx *tx, void *unused) {
    tm_word first, second, seen_x, seen_y;
    (void)unused;
    if (tm_read(tx, &counter, &first) != TM_OK || tm_read(tx, &x, &seen_x) != TM_OK) {
        return TM_CONFLICT;
    }
    maybe_yield();
    if (tm_read(tx, &y, &seen_y) != TM_OK || tm_read(tx, &counter, &second) != TM_OK) {
        return TM_CONFLICT;
    }
    CHECK_EQ(seen_x, seen_y);
    CHECK_EQ(first, second);
    return tm_write(tx, &counter, first + 1);
}

/* Drops in on the writers now and then, and leaves them alone in between. */
static void visit_writers(task writer, int writers, tm_word visits) {
    pthread_t threads[2];
    for (int i = 0; i < writers; i++) {
        threads[i] = spawn(writer, NULL);
    }
    for (tm_word round = 0; round < visits; round++) {
        await_count(&bursts, plain_load(&bursts) + 8);
        sleep_ms(1);
        for (int i = 0; i < 2000; i++) {
            tm_word earlier = nt_read_ordered(&x, 0);
            CHECK(plain_load(&y) >= earlier);
        }
        OK(round % 2 ? tm_atomically(visit, NULL) : nt_fetch_add(&counter, 1, NULL));
    }
    plain_store(&stop, 1);
    for (int i = 0; i < writers; i++) {
        join(threads[i]);
    }
    CHECK_EQ(counter, bursts * BURST + visits);
    check_some_probe_has_no_record();
}

TEST(a_thread_drops_in_on_one_that_commits_alone, SC | RANDOM) {
    visit_writers(keep_committing, 1, scaled(60) + 4);
}

TEST(a_transaction_drops_in_on_writers_outside_transactions, SC | NATIVE | RANDOM) {
    visit_writers(keep_writing, 2, 60);
}

static void stall_after_a_read(void *unused) {
    tm_tx *tx = tm_start();
    tm_word value;
    (void)unused;
    read_word(tx, &counter);
    sem_post(&inside);
    await(&may_leave);
    CHECK_STATUS(tm_read(tx, &stop, &value), TM_CONFLICT);
    OK(tm_abort(tx));
}

/* The only write to the word that was read comes after many to another one. */
static void write_beside_a_stalled_transaction(void (*add)(tm_word *, tm_word)) {
    pthread_t stalled;
    sem_init(&inside, 0, 0);
    sem_init(&may_leave, 0, 0);
    stalled = spawn(stall_after_a_read, NULL);
    await(&inside);
    for (int round = 0; round < 8; round++) {
        for (int i = 0; i < BURST; i++) {
            add(&y, 1);
        }
        sleep_ms(1);
    }
    add(&counter, 1);
    sem_post(&may_leave);
    join(stalled);
}

static void add_outside(tm_word *addr, tm_word delta) {
    OK(nt_fetch_add(addr, delta, NULL));
}

TEST(a_stalled_transaction_notices_a_commit_after_many, SC) {
    write_beside_a_stalled_transaction(add_atomically);
}

TEST(a_stalled_transaction_notices_a_write_after_many, SC) {
    write_beside_a_stalled_transaction(add_outside);
}

TEST(a_lone_threads_transaction_conflicts_only_on_its_own_words, SC) {
    tm_tx *tx;
    warm_up(commit_a_burst);
    tx = tm_start();
    OK(tm_write(tx, &x, read_word(tx, &x) + 1));
    commit_elsewhere(&y, 0);
    OK(tm_commit(tx));

    warm_up(commit_a_burst);
    tx = tm_start();
    OK(tm_write(tx, &y, read_word(tx, &x)));
    write_elsewhere(&x, 0);
    CHECK_STATUS(tm_commit(tx), TM_CONFLICT);
    check_some_probe_has_no_record();
}

TEST(every_write_has_its_record_once_one_was_inspected, SC) {
    warm_up(commit_a_burst);
    version_of(&counter);
    warm_up(commit_a_burst);
    add_atomically(&stop, 1);
    CHECK(version_of(&stop) != 0);
    warm_up(write_a_burst);
    OK(nt_write(&probes[PROBES - 1], 1));
    CHECK(version_of(&probes[PROBES - 1]) != 0);
}

static void forbid_membarrier(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

TEST(a_process_without_membarrier_loses_no_update, SC | NATIVE | RANDOM) {
    forbid_membarrier();
    visit_writers(keep_committing, 1, 20);
}

TEST(a_process_that_gives_up_membarrier_loses_no_update, SC | NATIVE | RANDOM) {
    warm_up(write_a_burst);
    forbid_membarrier();
    visit_writers(keep_writing, 2, 10);
}
