/* Threads that end in a transaction or begin beside a stalled one, and forks. */
#include "check.h"

#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LARGE = 1 << 20, PATIENCE_SECONDS = 30 };

long commits, undone, *published;

static void commit_one(void) {
    __transaction_atomic { commits++; }
}

static void note_undo(void *counter) {
    count(counter);
}

PURE static void exit_thread(void) {
    if (yes)
        pthread_exit(NULL);
}

static void exit_revocably(void) {
    __transaction_atomic {
        published = calloc(LARGE, 1);
        _ITM_addUserUndoAction(note_undo, &undone);
        exit_thread();
    }
}

TEST(a_thread_that_exits_is_rolled_back, 0) {
    size_t before = allocated_bytes();
    for (int i = 0; i < 20; i++)
        elsewhere(exit_revocably);
    CHECK(published == NULL && undone == 20);
    CHECK(allocated_bytes() < before + 10 * LARGE);
}

UNSAFE static void exit_unsafely(void) {
    exit_thread();
}

static void (*volatile unknown_exit)(void) = exit_unsafely;

static void exit_irrevocably(void) {
    void (*leave)(void) = unknown_exit;
    __transaction_relaxed {
        published = malloc(64 * LARGE);
        published[0] = 42;
        leave();
    }
}

TEST(a_thread_that_exits_while_irrevocable_keeps_its_work, 0) {
    commit_one();
    elsewhere(exit_irrevocably);
    __transaction_atomic { commits += published[0]; }
    CHECK_EQ(commits, 43);
}

static void in_a_child(void (*run)(void)) {
    pid_t child = fork();
    if (child == 0) {
        alarm(PATIENCE_SECONDS);
        run();
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void commit_another(void) {
    commit_one();
    CHECK_EQ(commits, 2);
}

TEST(a_child_process_has_transactions_of_its_own, LIBITM) {
    commit_one();
    in_a_child(commit_another);
    commit_another();
}

static long stage;

static void *stall(void *unused) {
    __transaction_atomic {
        CHECK_EQ(contested, 0);
        count(&stage);
        await(&stage, 3);
    }
    return unused;
}

static void write_a_local(void) {
    long local = 0;
    escape(&local);
    __transaction_atomic {
        _ITM_addUserUndoAction(note_undo, &stage);
        local += yes;
    }
    CHECK_EQ(local, 1);
}

/* The first attempt gives way, which raises the stage, and the thread waits for `stall`. */
static void *wait_to_write_a_local(void *unused) {
    write_a_local();
    return unused;
}

static void beside_a_waiting_thread(void (*run)(void)) {
    alarm(2 * PATIENCE_SECONDS);
    pthread_t stalled = spawn(stall, NULL);
    await(&stage, 1);
    pthread_t waiting = spawn(wait_to_write_a_local, NULL);
    await(&stage, 2);
    usleep(50000);
    run();
    count(&stage);
    pthread_join(stalled, NULL);
    pthread_join(waiting, NULL);
}

static void start_and_end_a_thread(void) {
    elsewhere(commit_one);
}

TEST(threads_come_and_go_while_one_waits_for_a_stalled_one, OVERLAP) {
    beside_a_waiting_thread(start_and_end_a_thread);
    CHECK_EQ(commits, 1);
}

static void write_a_local_in_a_child(void) {
    in_a_child(write_a_local);
}

TEST(a_child_does_not_wait_for_the_threads_of_its_parent, OVERLAP) {
    beside_a_waiting_thread(write_a_local_in_a_child);
}

static void *stall_with_a_written_local(void *unused) {
    long local = 0;
    escape(&local);
    __transaction_atomic {
        local += yes;
        count(&stage);
        await(&stage, 2);
    }
    return unused;
}

UNSAFE static void commit_unsafely(void) {
    commits++;
}

static void run_irrevocably(void) {
    __transaction_relaxed { commit_unsafely(); }
}

TEST(a_child_does_not_wait_for_the_locals_of_its_parent, OVERLAP) {
    pthread_t stalled = spawn(stall_with_a_written_local, NULL);
    await(&stage, 1);
    in_a_child(run_irrevocably);
    count(&stage);
    pthread_join(stalled, NULL);
}

/* More than a thread remembers, so that each look-up goes to the tables. */
enum { CLONES = 1000 };

static struct {
    uintptr_t original, clone;
} table[CLONES];

void register_table(void *table, size_t length) __asm__("_ITM_registerTMCloneTable");
uintptr_t clone_of(uintptr_t original) __asm__("_ITM_getTMCloneSafe");

static void *look_up_clones(void *unused) {
    for (int i = 0; plain_load(&stage) < 2; i = (i + 1) % CLONES) {
        CHECK_EQ(clone_of(table[i].original), table[i].clone);
        if (i == 0 && plain_load(&stage) == 0)
            count(&stage);
    }
    return unused;
}

static void register_clones(void) {
    register_table(table, CLONES);
}

TEST(a_child_loads_clones_that_its_parent_was_looking_up, 0) {
    for (int i = 0; i < CLONES; i++)
        table[i].original = 16 * (i + 1), table[i].clone = i + 1;
    register_clones();
    pthread_t thread = spawn(look_up_clones, NULL);
    await(&stage, 1);
    for (int i = 0; i < 20; i++)
        in_a_child(register_clones);
    count(&stage);
    pthread_join(thread, NULL);
}
