/* Usage: PROGRAM --list, or PROGRAM CASE [THREADS [ROUNDS]]. */
#include "check.h"

#include <malloc.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_CASES = 128, MOST_THREADS = 8 };

static struct test_case {
    const char *name, *file;
    int tags;
    void (*run)(void);
} cases[MOST_CASES];
static int case_count;

int thread_count = 1, rounds = 1000;
bool yes = true;
long contested, attempts;

void register_case(const char *name, const char *file, int tags, void (*run)(void)) {
    CHECK(case_count < MOST_CASES);
    cases[case_count++] = (struct test_case){name, file, tags, run};
}

void check_equal(const char *file, int line, const char *text, long actual, long expected) {
    if (actual != expected) {
        fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, text, actual, expected);
        _exit(1);
    }
}

pthread_t spawn(void *(*run)(void *), void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, run, argument), 0);
    return thread;
}

static void (*task)(int id);
static long started;
static __thread unsigned seed;

static void *run_task(void *id) {
    seed = (unsigned)(intptr_t)id;
    count(&started);
    await(&started, thread_count);
    task((int)(intptr_t)id);
    return NULL;
}

void run_threads(void (*run)(int id)) {
    pthread_t threads[MOST_THREADS];
    task = run;
    started = 0;
    for (intptr_t id = 1; id < thread_count; id++)
        threads[id] = spawn(run_task, (void *)id);
    run_task(NULL);
    for (int id = 1; id < thread_count; id++)
        pthread_join(threads[id], NULL);
}

unsigned random_below(unsigned bound) {
    return (unsigned)rand_r(&seed) % bound;
}

void maybe_yield(void) {
    static __thread unsigned calls;
    if (thread_count > 1 && ++calls % 61 == 0)
        usleep(1);
}

void escape(const void *object) {
    (void)object;
}

long plain_load(const long *address) {
    return __atomic_load_n(address, __ATOMIC_SEQ_CST);
}

long count(long *counter) {
    return __atomic_add_fetch(counter, 1, __ATOMIC_SEQ_CST);
}

void await(const long *counter, long value) {
    while (plain_load(counter) < value)
        usleep(50);
}

static void *call(void *run) {
    ((void (*)(void))run)();
    return NULL;
}

void elsewhere(void (*run)(void)) {
    pthread_join(spawn(call, (void *)run), NULL);
}

static void write_contested(void) {
    __transaction_atomic { contested++; }
}

void interfere(long times) {
    if (count(&attempts) <= times)
        elsewhere(write_contested);
}

size_t allocated_bytes(void) {
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
}

int main(int argc, char **argv) {
    if (argc > 2)
        thread_count = atoi(argv[2]);
    if (argc > 3)
        rounds = atoi(argv[3]);
    CHECK(argc > 1 && thread_count <= MOST_THREADS);
    bool lists = strcmp(argv[1], "--list") == 0;
    for (const struct test_case *test = cases; test < cases + case_count; test++) {
        if (lists) {
            printf("%s %s %d\n", test->file, test->name, test->tags);
        } else if (strcmp(argv[1], test->name) == 0) {
            test->run();
            return 0;
        }
    }
    return lists ? 0 : 2;
}
