/* What the store guard's cases share. Each runs with tm_guard, and under `jungle run --guard`. */
#ifndef GUARDING_H
#define GUARDING_H

#include "harness.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PAGE = 4096, PAGE_WORDS = PAGE / sizeof(tm_word) };

/* The runner chooses the settings. */
#define CASE(name) TEST(name, 0)

bool is_automatic(void);

/* Gets these bytes guarded: by tm_guard, or by a transaction that reads them. */
void share(void *addr, size_t bytes);
void *map_pages(size_t count);
void *shared_pages(size_t count);

/* A MAP_SHARED page, which cannot be guarded. */
void *map_shared_page(void);

/* What the kernel says of the page. */
bool is_protected(const void *addr);

/* Whether another thread's transaction, having read `word`, fails to commit after `store`. */
bool conflicts(tm_word *word, task store, void *arg);

/* A plain store that adds 1 to the word. */
void bump(void *word);

/* Checks that a transaction notices a plain store to the word, and that both sides' writes land. */
void check_isolated(tm_word *word);

/* Waits for a child, which must exit with status 0. */
void reap(pid_t child);

#endif
