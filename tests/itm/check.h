/* What the -fgnu-tm tests share. They know nothing of Jungle, so that libitm can run them too.
 * Each case runs in a process of its own: see ../suites/itm.py. */
#ifndef CHECK_H
#define CHECK_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Without noipa, GCC finds that a function only reads, and then does not instrument it. */
#define SAFE __attribute__((transaction_safe, noipa))
#define PURE __attribute__((transaction_pure, noipa))
#define UNSAFE __attribute__((transaction_unsafe, noipa))

enum {
    /* libitm has to pass it too, and to print the same. */
    LIBITM = 1 << 0,
    /* It runs with 1, 2 and 8 for `thread_count`. */
    THREADS = 1 << 1,
    /* It needs transactions that overlap, which the global-lock engine does not have. */
    OVERLAP = 1 << 2,
    /* It ends the process, and only runs when asked for by name. */
    FATAL = 1 << 3,
};

void register_case(const char *name, const char *file, int tags, void (*run)(void));

#define TEST(name, tags)                                                                           \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void) {                               \
        register_case(#name, __FILE__, tags, name);                                                \
    }                                                                                              \
    static void name(void)

PURE void check_equal(const char *file, int line, const char *text, long actual, long expected);
#define CHECK_EQ(actual, expected)                                                                 \
    check_equal(__FILE__, __LINE__, #actual, (long)(actual), (long)(expected))
#define CHECK(...) CHECK_EQ(!!(__VA_ARGS__), true)

extern int thread_count;
/* How many transactions each thread of a THREADS case runs. */
extern int rounds;
/* Always true, but the compiler cannot tell. */
extern bool yes;

pthread_t spawn(void *(*run)(void *), void *argument);
/* Runs `run(0)` to `run(thread_count - 1)` at the same time. The caller's thread is one of them. */
void run_threads(void (*run)(int id));
/* Now and then gives up the processor, so that transactions overlap on few cores too. */
PURE void maybe_yield(void);
PURE unsigned random_below(unsigned bound);
/* Hides from the compiler what becomes of an object. */
PURE void escape(const void *object);
/* A load and an increment that are not instrumented. */
PURE long plain_load(const long *address);
PURE long count(long *counter);
/* Waits until another thread has raised the counter this far. */
PURE void await(const long *counter, long value);
/* Runs a function on another thread, and waits for it. */
PURE void elsewhere(void (*run)(void));
size_t allocated_bytes(void);

/* A transaction that reads `contested` and then calls this conflicts, the first `times` times. */
extern long contested;
PURE void interfere(long times);
extern long attempts;

/* From the ABI. */
enum { OUTSIDE, RETRYABLE, IRREVOCABLE, NO_TRANSACTION_ID = 1 };
#define ABI __attribute__((transaction_pure))
ABI int _ITM_inTransaction(void);
ABI uint64_t _ITM_getTransactionId(void);
ABI void _ITM_addUserCommitAction(void (*action)(void *), uint64_t resume, void *argument);
ABI void _ITM_addUserUndoAction(void (*action)(void *), void *argument);

#ifdef __cplusplus
}
#endif

#endif
