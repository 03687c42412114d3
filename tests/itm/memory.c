/* Allocation, and memory that goes away under a doomed reader. */
#include "check.h"

#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, LARGE = 1 << 20 };

struct node {
    struct node *next;
    long key, check;
} *top;

long *block, result;

SAFE static void set_check(struct node *node) {
    node->check = ~node->key;
}

static void push_and_pop(int id) {
    for (int i = 0; i < rounds; i++) {
        __transaction_atomic {
            struct node *node = i % 2 ? malloc(sizeof *node) : calloc(1, sizeof *node);
            node->key = id + i;
            set_check(node);
            CHECK_EQ(plain_load(&node->check), ~node->key);
            node->next = top;
            top = node;
            if (i % 3 == 0)
                __transaction_cancel;
        }
        __transaction_atomic {
            struct node *node = top;
            maybe_yield();
            if (node) {
                CHECK_EQ(node->check, ~node->key);
                top = node->next;
            }
            free(node);
        }
    }
}

TEST(nodes_come_and_go, LIBITM | THREADS) {
    run_threads(push_and_pop);
    CHECK(top == NULL);
}

TEST(cancelled_and_freed_blocks_are_given_back, LIBITM) {
    size_t before = allocated_bytes();
    for (int i = 0; i < 400; i++) {
        __transaction_atomic {
            free(block);
            block = i % 4 < 2 ? malloc(LARGE) : calloc(LARGE, 1);
            block[1] = i;
            if (i % 2)
                __transaction_cancel;
        }
        CHECK_EQ(block[1], i - i % 2);
    }
    CHECK(allocated_bytes() < before + 32 * LARGE);
}

TEST(a_failed_allocation_returns_null, LIBITM) {
    size_t huge = SIZE_MAX / 4 * yes;
    __transaction_atomic { block = malloc(huge), top = calloc(huge, 8), result = 1; }
    CHECK(block == NULL && top == NULL && result == 1);
}

void abi_LB(const void *, size_t) __asm__("_ITM_LB");

PURE static void log_and_clear(long *words) {
    abi_LB(words, 2 * sizeof *words);
    memset(words, 0, 2 * sizeof *words);
}

SAFE static void change_and_cancel(long *words) {
    __transaction_atomic {
        words[0] = 7;
        log_and_clear(words);
        words[1] = 8;
        if (yes)
            __transaction_cancel;
    }
}

/* The block is unmapped when the commit fails, so nothing may be undone in it after that. */
TEST(fresh_memory_is_restored_by_an_inner_cancel_only, OVERLAP) {
    __transaction_atomic {
        result = contested;
        block = malloc(64 * LARGE);
        log_and_clear(block);
        block[0] = 1, block[1] = 2;
        change_and_cancel(block);
        interfere(1);
    }
    CHECK(attempts == 2 && block[0] == 1 && block[1] == 2);
}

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
    static struct node copy;
    for (int form = 0; form < 3; form++) {
        escape(block = calloc(64, LARGE));
        __transaction_atomic {
            long *words = block;
            free_under_the_reader();
            if (words && form == 0)
                result += words[1000] + 1;
            else if (words && form == 1)
                memcpy(&copy, (char *)words + 1, sizeof copy * yes), result++;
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
