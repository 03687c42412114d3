/* What the C and C++ tests share. Each case runs in a process of its own: see ../run.py. */
#ifndef HARNESS_H
#define HARNESS_H

#include <jungle_stm.h>

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Where a case runs. */
enum {
    SC = 1 << 0,           /* the records engine, under sc */
    RMO = 1 << 1,          /* the records engine, under rmo */
    LOCK = 1 << 2,         /* the global-lock engine, under alpha */
    LOCK_RELAXED = 1 << 3, /* the global-lock engine, with plain non-transactional stores */
    RECORDS = SC | RMO,
    ENGINES = SC | LOCK | LOCK_RELAXED,
    /* Not under a sanitizer or valgrind, which replace malloc and the handling of faults. */
    NATIVE = 1 << 4,
    /* Its outcome depends on the schedule or the seed, so `make soak` repeats it. */
    RANDOM = 1 << 5,
};

void register_case(const char *name, const char *file, int where, void (*run)(void));

#define TEST(name, where)                                                                          \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void) {                               \
        register_case(#name, __FILE__, where, name);                                               \
    }                                                                                              \
    static void name(void)

/* ---- Checks, which end the process when they fail -------------------------------------------- */

__attribute__((noreturn, format(printf, 3, 4))) void fail_at(const char *file, int line,
                                                             const char *format, ...);
void check_equal(const char *file, int line, const char *text, tm_word actual, tm_word expected);
void check_status(const char *file, int line, const char *text, tm_status actual,
                  tm_status expected);

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(...) ((__VA_ARGS__) ? (void)0 : FAIL("%s is false", #__VA_ARGS__))
#define CHECK_EQ(actual, expected)                                                                 \
    check_equal(__FILE__, __LINE__, #actual, (tm_word)(actual), (tm_word)(expected))
#define CHECK_STATUS(call, expected) check_status(__FILE__, __LINE__, #call, call, expected)
#define OK(call) check_status(__FILE__, __LINE__, #call, call, TM_OK)

/* ---- Threads --------------------------------------------------------------------------------- */

typedef void (*task)(void *arg);

pthread_t spawn(task run, void *arg);
void join(pthread_t thread);
/* Runs a task on another thread, and waits for it. */
void elsewhere(task run, void *arg);
/* Another thread does this with nt_write, or with a transaction, before the call returns. */
void write_elsewhere(tm_word *addr, tm_word value);
void commit_elsewhere(tm_word *addr, tm_word value);

/* Runs `run(0)` to `run(count - 1)` on threads that start together, and waits for them. */
void run_threads(int count, void (*run)(int id));
/* As run_threads, and calls each `step` over and over: for a moment, and 100 times at least. */
void stress(int count, void (*step)(int id));

/* Waits until a counter that another thread raises has reached `count`. */
void await_count(const tm_word *counter, tm_word count);
void await(sem_t *event);
/* Waits for an event that should not come yet, and returns whether it came. */
bool comes_soon(sem_t *event);
void sleep_ms(int milliseconds);
/* Now and then gives up the processor, so that threads interleave on few cores too. */
void maybe_yield(void);

/* ---- The rest -------------------------------------------------------------------------------- */

/* A load and a store that Jungle knows nothing of. */
tm_word plain_load(const tm_word *addr);
void plain_store(tm_word *addr, tm_word value);

/* A transactional read that must succeed. */
tm_word read_word(tm_tx *tx, const tm_word *addr);
/* Adds to a word in a transaction of its own. */
void add_atomically(tm_word *addr, tm_word delta);
tm_stats stats_now(void);
tm_state state_of(const tm_word *addr);
/* The version of a word that must be shared. */
tm_word version_of(const tm_word *addr);

/* A number below `bound`, from a per-thread sequence that TEST_SEED determines. */
tm_word random_below(tm_word bound);
/* `count`, divided by TEST_SHRINK, which slow tools set. */
tm_word scaled(tm_word count);
size_t resident_bytes(void);

#ifdef __cplusplus
}
#endif

#endif
