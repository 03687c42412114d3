/* Finds out which runtime really ran the -fgnu-tm binary. The loader only warns about a preloaded
 * library that it cannot use, and libitm has no call that names its method, so the method is told
 * from its behaviour. Atomics are sequentially consistent: nothing here is timed. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>

#include "../harness/common.h"

#define PURE __attribute__((transaction_pure, noipa))
#define PATIENCE_NS UINT64_C(10000000000)

/* From the transactional memory ABI. */
enum { IN_RETRYABLE_TRANSACTION = 1 };
__attribute__((transaction_pure)) int _ITM_inTransaction(void);
void _ITM_addUserUndoAction(void (*action)(void *), void *argument);
void _ITM_commitTransaction(void);

/* External, so that the compiler keeps the stores. The two ends have different locks in ml_wt. */
word gnu_tm_probe_words[64];

static atomic_bool rival_is_open, holder_wrote, rival_wrote, rival_restarted;

static const char *runtime_file(void) {
    Dl_info found;
    if (!dladdr((void *)_ITM_commitTransaction, &found))
        bench_fail("cannot tell which library provides _ITM_commitTransaction");
    const char *slash = strrchr(found.dli_fname, '/');
    return slash ? slash + 1 : found.dli_fname;
}

__attribute__((transaction_safe, noinline)) static void touch(word *address) {
    ++*address;
}

/* Left to itself, libitm runs a lone thread's transactions irrevocably and uninstrumented. */
static bool lone_thread_runs_serially(void) {
    int mode;
    __transaction_atomic {
        touch(&gnu_tm_probe_words[0]);
        mode = _ITM_inTransaction();
    }
    return mode != IN_RETRYABLE_TRANSACTION;
}

static void note_rival_restarted(void *unused) {
    (void)unused;
    rival_restarted = true;
}

PURE static void wait_for_holder(void) {
    _ITM_addUserUndoAction(note_rival_restarted, NULL);
    rival_is_open = true;
    uint64_t deadline = bench_now_ns() + PATIENCE_NS;
    while (!holder_wrote) {
        if (bench_now_ns() > deadline)
            bench_fail("this method of libitm runs one transaction at a time; use ml_wt or gl_wt");
        sched_yield();
    }
}

PURE static void note_rival_wrote(void) {
    rival_wrote = true;
}

static void *rival(void *address) {
    __transaction_atomic {
        wait_for_holder();
        touch(address);
        note_rival_wrote();
    }
    return NULL;
}

/* Beside an open writer, a write to another word passes under ml_wt and restarts under gl_wt. */
PURE static bool rival_can_write(void) {
    holder_wrote = true;
    while (!rival_wrote && !rival_restarted)
        sched_yield();
    return rival_wrote;
}

const char *gnu_tm_identify(void) {
    if (strncmp(runtime_file(), "libitm.", strlen("libitm.")) != 0)
        return runtime_file();
    /* Also registers this thread, which later would have to wait for the open rival. */
    if (lone_thread_runs_serially())
        return "libitm serial when alone";
    pthread_t thread = bench_spawn(rival, &gnu_tm_probe_words[COUNT_OF(gnu_tm_probe_words) - 1]);
    while (!rival_is_open)
        sched_yield();
    bool many_locks;
    __transaction_atomic {
        touch(&gnu_tm_probe_words[0]);
        many_locks = rival_can_write();
    }
    pthread_join(thread, NULL);
    return many_locks ? "libitm ml_wt" : "libitm gl_wt";
}
