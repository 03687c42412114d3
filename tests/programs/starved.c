/* Fails each allocation of a tour of the API in turn, in a fresh process each time: only that one,
 * and then that one and all after it. Every step must succeed or say TM_ERR_NO_MEMORY and change
 * nothing, and must succeed once memory is back. */
#define _GNU_SOURCE
#include <jungle_stm.h>

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

/* Allocations left before the first failure, or -1 while nothing is to fail. */
static long countdown = -1;
static bool keeps_failing, has_failed;

static bool fails(void) {
    if (countdown != 0) {
        countdown -= countdown > 0;
        return false;
    }
    countdown = keeps_failing ? 0 : -1;
    has_failed = true;
    errno = ENOMEM;
    return true;
}

void *malloc(size_t size) { return fails() ? NULL : __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return fails() ? NULL : __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return fails() ? NULL : __libc_realloc(block, size); }

int posix_memalign(void **block, size_t alignment, size_t size) {
    return !fails() && (*block = __libc_memalign(alignment, size)) ? 0 : ENOMEM;
}

void *mmap(void *at, size_t size, int access, int flags, int file, off_t offset) {
    return fails() ? MAP_FAILED : (void *)syscall(SYS_mmap, at, size, access, flags, file, offset);
}

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)))

enum { WORDS = 600, BLOCKS = 40, NOTHING_FAILED = 3 };

static tm_word words[WORDS];
static int actions;

static void act(void *arg) { actions += arg != NULL; }

static tm_status add_to_all(void) {
    return TM_ATOMICALLY(tx) {
        TM_TRY(tm_name(tx, "add"));
        for (int i = 0; i < WORDS; i++) {
            TM_SET(tx, &words[i], TM_GET(tx, &words[i]) + 1);
        }
    } TM_DONE;
}

static tm_status cancel_with_actions(tm_tx *tx, void *block) {
    tm_status status = tm_write(tx, block, 7);
    for (int i = 0; i < 200 && status == TM_OK; i++) {
        status = tm_on_abort(tx, act, NULL);
    }
    return status == TM_OK ? tm_cancel(tx, 0) : status;
}

static tm_status allocate_nest_and_free(void) {
    tm_word *blocks[BLOCKS];
    return TM_ATOMICALLY(tx) {
        tm_status inner;
        for (int i = 0; i < BLOCKS; i++) {
            TM_TRY((blocks[i] = tm_malloc(tx, 16384)) ? TM_OK : tm_last_error());
            TM_SET(tx, blocks[i / 4], 1);
            CHECK(*blocks[i / 4] == 1);
        }
        inner = tm_atomically(cancel_with_actions, blocks[0]);
        CHECK(*blocks[0] == 1);
        TM_TRY(inner == TM_CANCELLED ? TM_OK : inner);
        for (int i = 0; i < BLOCKS; i++) {
            TM_TRY(tm_free(tx, blocks[i]));
        }
        TM_TRY(tm_on_commit(tx, act, &actions));
    } TM_DONE;
}

static tm_status wait_in_vain(void) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_TRY(tm_name(tx, "wait"));
        for (int i = 0; i < WORDS; i++) {
            TM_GET(tx, &words[i]);
        }
        TM_TRY(tm_retry_for(tx, 1000));
    } TM_DONE;
    return status == TM_TIMEOUT ? TM_OK : status;
}

static tm_status write_a_word_of_the_stack(void) {
    tm_word word = 0;
    tm_status status = nt_write(&word, 1);
    CHECK(nt_read(&word) == (status == TM_OK));
    return status;
}

static tm_status get_stats(void) {
    tm_stats stats;
    return tm_get_stats(&stats, sizeof stats);
}

static tm_status init(void) { return tm_init("RMO", NULL); }
static tm_status label(void) { return tm_label(words, "first"); }
static tm_status privatize(void) { return tm_privatize(words, sizeof words); }
static tm_status publish_some(void) { return tm_publish(&words[8], 64); }

static tm_status record(void) {
    tm_status status = tm_record_start("starved.hist");
    if (status == TM_OK) {
        tm_status written = TM_ATOMICALLY(tx) {
            for (int i = 0; i < WORDS; i++) {
                TM_SET(tx, &words[i], TM_GET(tx, &words[i]));
            }
        } TM_DONE;
        status = tm_record_stop();
        status = status == TM_OK ? written : status;
    }
    return status;
}

static int tour(void) {
    tm_status (*const steps[])(void) = {
        init,   label,     add_to_all, allocate_nest_and_free, wait_in_vain, write_a_word_of_the_stack,
        record, get_stats, privatize,  publish_some,           add_to_all,
    };
    tm_word added = 0;
    for (size_t step = 0; step < sizeof steps / sizeof *steps; step++) {
        tm_status status = steps[step]();
        if (status != TM_OK) {
            long paused = countdown;
            CHECK(status == TM_ERR_NO_MEMORY && words[0] == added && words[WORDS - 1] == added);
            countdown = -1;
            CHECK(steps[step]() == TM_OK);
            countdown = paused;
        }
        added += steps[step] == add_to_all;
        CHECK(words[0] == added && words[WORDS - 1] == added);
    }
    tm_collect();
    CHECK(actions == 1);
    return has_failed ? 0 : NOTHING_FAILED;
}

int main(void) {
    /* The recorder allocates for every word, so far into the tour only some sites are failed. */
    for (long site = 0;; site += site < 300 ? 1 : 37) {
        int status;
        for (int persistent = 0; persistent < 2; persistent++) {
            if (fork() == 0) {
                countdown = site;
                keeps_failing = persistent;
                _exit(tour());
            }
            wait(&status);
            if (!WIFEXITED(status) || WEXITSTATUS(status) == 1) {
                fprintf(stderr, "allocation %ld, persistent %d: status %#x\n", site, persistent, status);
                return 1;
            }
        }
        if (WEXITSTATUS(status) == NOTHING_FAILED) {
            printf("%ld\n", site);
            return site < 100;
        }
    }
}
