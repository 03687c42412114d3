/* Allocating and freeing. */
#include "check.h"

#include <stdlib.h>
#include <string.h>

enum { LARGE = 1 << 20 };

struct node {
    struct node *next;
    long key, check;
} *top;

long *block, result;
long pushed, popped;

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
            pushed++;
            maybe_yield();
            if (i % 3 == 0)
                __transaction_cancel;
        }
        __transaction_atomic {
            struct node *node = top;
            maybe_yield();
            if (node) {
                CHECK_EQ(node->check, ~node->key);
                top = node->next;
                popped++;
            }
            free(node);
            maybe_yield();
        }
    }
}

TEST(nodes_come_and_go, LIBITM | THREADS) {
    run_threads(push_and_pop);
    CHECK(top == NULL && popped == pushed);
    CHECK_EQ(pushed, thread_count * (rounds * 2 / 3));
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
