/* Memory that goes away under a doomed reader, and faults that are the program's own. */
#include "check.h"

#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, LARGE = 1 << 20 };

/* Defined in memory.c. */
extern long *block, result;

static void unlink_and_free(void) {
    long *old;
    __transaction_atomic { old = block, block = NULL; }
    free(old);
}

PURE static void free_under_the_reader(void) {
    if (count(&attempts) % 2)
        elsewhere(unlink_and_free);
}

static void read_a_block_that_is_unmapped(void) {
    static long copy[3];
    for (int form = 0; form < 3; form++) {
        escape(block = calloc(64, LARGE));
        __transaction_atomic {
            long *words = block;
            free_under_the_reader();
            if (words && form == 0)
                result += words[1000] + 1;
            else if (words && form == 1)
                memcpy(copy, (char *)words + 1, sizeof copy * yes), result++;
            else
                block = NULL, free(words);
        }
    }
    CHECK(result == 0 && attempts == 6);
}

TEST(a_doomed_reader_survives_the_unmapping, OVERLAP) {
    read_a_block_that_is_unmapped();
}

TEST(a_doomed_reader_survives_with_signals_blocked, OVERLAP) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    __transaction_atomic { contested++; }
    sigprocmask(SIG_BLOCK, &all, NULL);
    read_a_block_that_is_unmapped();
}

static void replace_or_read(int id) {
    for (int i = 0; i < rounds; i++) {
        long *old, *fresh = NULL;
        if (id % 2 == 0) {
            fresh = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            fresh[0] = i, fresh[1] = -i;
        }
        __transaction_atomic {
            old = block;
            maybe_yield();
            CHECK(!old || old[0] + old[1] == 0);
            if (fresh)
                block = fresh;
        }
        if (fresh && old)
            munmap(old, PAGE);
    }
}

TEST(blocks_are_unmapped_straight_after_the_commit, LIBITM | THREADS) {
    run_threads(replace_or_read);
}

long faults;
static sigjmp_buf recovery;

static void protect_block(void) {
    block = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    block[1] = 42;
    mprotect(block, PAGE, PROT_NONE);
}

static void open_page(int number, siginfo_t *info, void *context) {
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    CHECK(number == SIGSEGV && info->si_addr == &block[1] && context);
    CHECK(sigismember(&blocked, SIGUSR1));
    count(&faults);
    mprotect(block, PAGE, PROT_READ);
}

static void check_own_handler(void) {
    struct sigaction action = {.sa_sigaction = open_page, .sa_flags = SA_SIGINFO}, installed;
    sigaddset(&action.sa_mask, SIGUSR1);
    sigaction(SIGSEGV, &action, NULL);
    protect_block();
    __transaction_atomic { result = block[1]; }
    sigaction(SIGSEGV, NULL, &installed);
    CHECK(result == 42 && plain_load(&faults) == 1 && installed.sa_sigaction == open_page);
    result = 0;
}

TEST(a_handler_from_before_the_first_transaction_gets_real_faults, LIBITM) {
    check_own_handler();
}

TEST(a_later_handler_gets_real_faults_and_no_others, OVERLAP) {
    __transaction_atomic { contested++; }
    check_own_handler();
    read_a_block_that_is_unmapped();
    CHECK_EQ(faults, 1);
}

static void jump_out(int number) {
    siglongjmp(recovery, number);
}

__attribute__((noipa)) static long overflow_the_stack(long depth) {
    long words[512] = {depth};
    return yes ? overflow_the_stack(depth + 1) + plain_load(words) : 0;
}

TEST(a_handler_on_its_own_stack_jumps_out, LIBITM) {
    static char stack[1 << 16];
    __transaction_atomic { contested++; }
    CHECK(signal(SIGSEGV, SIG_IGN) == SIG_DFL && raise(SIGSEGV) == 0);
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    struct sigaction action = {.sa_handler = jump_out, .sa_flags = SA_ONSTACK | SA_RESETHAND};
    sigaction(SIGSEGV, &action, NULL);
    if (sigsetjmp(recovery, true) == 0)
        CHECK_EQ(overflow_the_stack(0), -1);
    CHECK(signal(SIGSEGV, SIG_DFL) == SIG_DFL);
}

TEST(an_ignored_signal_stays_ignored, LIBITM) {
    __transaction_atomic { contested++; }
    sysv_signal(SIGSEGV, SIG_IGN);
    CHECK(raise(SIGSEGV) == 0 && raise(SIGSEGV) == 0);
}

TEST(real_fault, FATAL) {
    protect_block();
    __transaction_atomic { result = block[1]; }
}

TEST(null_read, FATAL) {
    __transaction_atomic { result = *block; }
}

TEST(sent_signal, FATAL) {
    __transaction_atomic { contested++; }
    raise(SIGSEGV);
}
