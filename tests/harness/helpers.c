/* Threads, hand-offs and small conveniences. */
#include "harness.h"

#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { MOST_THREADS = 64, STRESS_MS = 150, FEWEST_STEPS = 100, SOON_MS = 50 };

struct start {
    task run;
    void *arg;
};

static void *enter_task(void *boxed) {
    struct start start = *(struct start *)boxed;
    free(boxed);
    start.run(start.arg);
    return NULL;
}

pthread_t spawn(task run, void *arg) {
    struct start *start = malloc(sizeof *start);
    CHECK(start);
    *start = (struct start){run, arg};
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, enter_task, start), 0);
    return thread;
}

void join(pthread_t thread) { CHECK_EQ(pthread_join(thread, NULL), 0); }

void elsewhere(task run, void *arg) { join(spawn(run, arg)); }

struct store {
    tm_word *addr, value;
};

static void write_store(void *arg) {
    struct store *store = arg;
    OK(nt_write(store->addr, store->value));
}

static void commit_store(void *arg) {
    struct store *store = arg;
    tm_tx *tx = tm_start();
    OK(tm_write(tx, store->addr, store->value));
    OK(tm_commit(tx));
}

void write_elsewhere(tm_word *addr, tm_word value) {
    elsewhere(write_store, &(struct store){addr, value});
}

void commit_elsewhere(tm_word *addr, tm_word value) {
    elsewhere(commit_store, &(struct store){addr, value});
}

static struct {
    pthread_barrier_t start;
    void (*run)(int id);
    void (*step)(int id);
    struct timespec deadline;
} team;

static _Thread_local tm_word random_state, random_stream;

static void enter_team(void *id) {
    random_stream = (tm_word)id + 1;
    pthread_barrier_wait(&team.start);
    team.run((int)(tm_word)id);
}

void run_threads(int count, void (*run)(int id)) {
    pthread_t threads[MOST_THREADS];
    CHECK(count <= MOST_THREADS);
    team.run = run;
    pthread_barrier_init(&team.start, NULL, count);
    for (int id = 0; id < count; id++) {
        threads[id] = spawn(enter_team, (void *)(tm_word)id);
    }
    for (int id = 0; id < count; id++) {
        join(threads[id]);
    }
    pthread_barrier_destroy(&team.start);
}

static struct timespec in_ms(long milliseconds) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    time.tv_nsec += milliseconds * 1000000;
    time.tv_sec += time.tv_nsec / 1000000000;
    time.tv_nsec %= 1000000000;
    return time;
}

static bool has_passed(struct timespec time) {
    struct timespec now = in_ms(0);
    return now.tv_sec != time.tv_sec ? now.tv_sec > time.tv_sec : now.tv_nsec > time.tv_nsec;
}

static void repeat_step(int id) {
    do {
        for (int i = 0; i < FEWEST_STEPS; i++) {
            team.step(id);
        }
    } while (!has_passed(team.deadline));
}

void stress(int count, void (*step)(int id)) {
    team.step = step;
    team.deadline = in_ms(STRESS_MS);
    run_threads(count, repeat_step);
}

void await_count(const tm_word *counter, tm_word count) {
    while (__atomic_load_n(counter, __ATOMIC_ACQUIRE) < count) {
        sleep_ms(1);
    }
}

void await(sem_t *event) {
    while (sem_wait(event) != 0) {
        CHECK_EQ(errno, EINTR);
    }
}

bool comes_soon(sem_t *event) {
    struct timespec deadline = in_ms(SOON_MS);
    return sem_timedwait(event, &deadline) == 0;
}

void sleep_ms(int milliseconds) { usleep(1000 * milliseconds); }

void maybe_yield(void) {
    if (random_below(256) == 0) {
        sched_yield();
    }
}

tm_word plain_load(const tm_word *addr) { return __atomic_load_n(addr, __ATOMIC_RELAXED); }

void plain_store(tm_word *addr, tm_word value) { __atomic_store_n(addr, value, __ATOMIC_RELAXED); }

tm_word read_word(tm_tx *tx, const tm_word *addr) {
    tm_word value = 0;
    OK(tm_read(tx, addr, &value));
    return value;
}

void add_atomically(tm_word *addr, tm_word delta) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, addr, TM_GET(tx, addr) + delta);
    } TM_DONE;
    OK(status);
}

tm_stats stats_now(void) {
    tm_stats stats;
    OK(tm_get_stats(&stats, sizeof stats));
    return stats;
}

tm_state state_of(const tm_word *addr) {
    tm_state state;
    OK(tm_inspect(addr, &state, NULL));
    return state;
}

tm_word version_of(const tm_word *addr) {
    tm_state state;
    tm_word version;
    OK(tm_inspect(addr, &state, &version));
    CHECK_EQ(state, TM_STATE_SHARED);
    return version;
}

static tm_word number_from_environment(const char *name) {
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : 1;
}

tm_word random_below(tm_word bound) {
    if (!random_state) {
        random_state = number_from_environment("TEST_SEED") << 8 | random_stream << 1 | 1;
    }
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (random_state >> 24) % bound;
}

tm_word scaled(tm_word count) { return count / number_from_environment("TEST_SHRINK"); }

size_t resident_bytes(void) {
    FILE *file = fopen("/proc/self/statm", "r");
    size_t pages = 0;
    CHECK(file && fscanf(file, "%*u %zu", &pages) == 1);
    fclose(file);
    return pages * (size_t)sysconf(_SC_PAGESIZE);
}
