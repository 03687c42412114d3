/* Which pages are guarded, and what happens when the program changes its mappings. */
#include "guarding.h"

#include <dlfcn.h>
#include <malloc.h>

static tm_word initialized[2] = {7, 8}, zeroed[2];

CASE(globals_and_the_heap_are_covered) {
    tm_word *all[] = {initialized, zeroed, calloc(2, 8), calloc(1 << 20, 8)};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        share(all[i], 8);
        check_isolated(all[i]);
    }
    CHECK(initialized[0] == 9 && initialized[1] == 8);
}

CASE(a_library_may_be_loaded_and_unloaded) {
    for (int round = 0; round < 3; round++) {
        void *library = dlopen("libguard_plugin.so", RTLD_NOW);
        CHECK(library);
        tm_word *word = dlsym(library, "plugin_word");
        CHECK_EQ(*word, 41);
        share(word, sizeof *word);
        check_isolated(word);
        dlclose(library);
    }
}

CASE(other_pages_are_left_alone) {
    char *pages = map_pages(3);
    share(pages + PAGE, 1);
    CHECK(!is_protected(pages) && is_protected(pages + PAGE) && !is_protected(pages + 2 * PAGE));
}

CASE(explicit_guards_are_counted) {
    tm_word *words = map_pages(1);
    OK(tm_guard(&words[0], 8));
    OK(tm_guard(&words[1], 8));
    OK(tm_unguard(&words[0], 8));
    check_isolated(&words[1]);
    OK(tm_unguard(&words[1], 8));
    CHECK(!is_protected(words) && words[1] == 2);
    CHECK_STATUS(tm_unguard(&words[1], 8), TM_ERR_BAD_RANGE);
    add_atomically(&words[1], 1);
    CHECK_EQ(words[1], 3);
}

CASE(explicit_misuse_is_an_error) {
    tm_word local;
    char *pages = map_pages(2);
    CHECK_STATUS(tm_unguard(pages, 8), TM_ERR_BAD_RANGE);
    CHECK_STATUS(tm_guard(NULL, 8), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_guard(pages, (size_t)-1), TM_ERR_BAD_RANGE);
    OK(tm_guard(pages, 0));
    CHECK_STATUS(tm_guard(&local, 8), TM_ERR_UNSUPPORTED);
    CHECK(strstr(tm_last_message(), "stack"));
    void *shared = map_shared_page();
    CHECK_STATUS(tm_guard(shared, 8), TM_ERR_UNSUPPORTED);
    munmap(pages + PAGE, PAGE);
    CHECK_STATUS(tm_guard(pages, 2 * PAGE), TM_ERR_BAD_RANGE);
    CHECK(!is_protected(pages));
    CHECK_STATUS(tm_init("alpha", "global-lock"), TM_ERR_BUSY);
}

CASE(explicit_guards_refuse_barriers_and_other_engines) {
    OK(tm_init("tso", "records"));
    CHECK_STATUS(tm_guard(zeroed, 8), TM_ERR_REFUSED);
    CHECK(strstr(tm_last_message(), "barrier"));
    OK(tm_init("alpha", "global-lock"));
    CHECK_STATUS(tm_guard(zeroed, 8), TM_ERR_REFUSED);
    OK(tm_init("alpha", "records"));
    OK(tm_guard(zeroed, 8));
}

static void store_for_long(void *words) {
    for (int i = 0; i < 20; i++) {
        bump((tm_word *)words + 1);
        sleep_ms(5);
    }
    bump(words);
}

CASE(automatic_release_waits_for_running_transactions) {
    tm_word *words = map_pages(1);
    CHECK(conflicts(words, store_for_long, words));
    store_for_long(words);
    CHECK(!is_protected(words) && words[1] == 40);
    check_isolated(words);
}

static tm_word *flickering, additions[2];

/* The pauses let the page be released, so it is guarded anew while the other thread stores. */
static void add_in_bursts(int id) {
    static volatile bool is_done;
    for (; id == 0 && additions[0] < 12 * 200; additions[0]++) {
        add_atomically(flickering, 1);
        if (additions[0] % 200 == 199) {
            sleep_ms(40);
        }
    }
    is_done |= id == 0;
    for (; !is_done; additions[1]++) {
        __atomic_fetch_add(flickering, 1, __ATOMIC_RELAXED);
    }
}

CASE(automatic_guarding_and_release_lose_no_store) {
    flickering = map_pages(1);
    run_threads(2, add_in_bursts);
    CHECK_EQ(*flickering, additions[0] + additions[1]);
}

static void add_one(void *word) { add_atomically(word, 1); }

CASE(automatic_warns_of_a_stack) {
    tm_word local = 0;
    add_one(&local);
    elsewhere(add_one, &local);
    CHECK_EQ(local, 2);
}

CASE(automatic_warns_of_shared_memory) {
    tm_word *shared = map_shared_page();
    add_one(shared);
    CHECK_EQ(*shared, 1);
}

static void check_fresh(tm_word *word) {
    CHECK(*word == 0 && !is_protected(word));
    OK(nt_write(word, 5));
    CHECK_EQ(*word, 5);
    share(word, 8);
    check_isolated(word);
}

CASE(an_address_may_be_mapped_again) {
    tm_word *word = shared_pages(1);
    int access = PROT_READ | PROT_WRITE, flags = MAP_PRIVATE | MAP_ANONYMOUS;
    add_one(word);
    munmap(word, PAGE);
    CHECK(mmap(word, PAGE, access, flags | MAP_FIXED_NOREPLACE, -1, 0) == word);
    check_fresh(word);
    CHECK(mmap(word, PAGE, access, flags | MAP_FIXED, -1, 0) == word);
    check_fresh(word);
    CHECK(madvise(word, PAGE, MADV_DONTNEED) == 0 && *word == 0);
    check_isolated(word);
}

CASE(the_heap_may_shrink_and_grow) {
    share(zeroed, 8);
    char *start = sbrk(3 * PAGE);
    tm_word *word = (tm_word *)(start + 2 * PAGE);
    share(word, 8);
    OK(nt_write(word, 1));
    CHECK(sbrk(0) == start + 3 * PAGE && brk(start) == 0 && sbrk(3 * PAGE) == start);
    check_fresh(word);
}

CASE(realloc_and_free_keep_the_data) {
    tm_word *block = NULL, count = 0;
    for (size_t words = 16; words < 1 << 20; words *= 3) {
        block = realloc(block, words * sizeof *block);
        for (; count < words; count += 16) {
            block[count] = count;
        }
        share(&block[words / 32 * 16 + 1], 8);
        check_isolated(&block[words / 32 * 16 + 1]);
        for (size_t i = 0; i < words; i += 16) {
            CHECK_EQ(block[i], i);
        }
    }
    free(block);
    malloc_trim(0);
}

CASE(mremap_moves_guarded_pages) {
    tm_word *words = map_pages(6);
    for (size_t pages = 5; pages < 500; pages *= 3) {
        share(&words[2 * PAGE_WORDS], 8);
        add_one(&words[2 * PAGE_WORDS]);
        bump(&words[4 * PAGE_WORDS]);
        words = mremap(words, pages * PAGE, 3 * pages * PAGE, MREMAP_MAYMOVE);
        CHECK(words != MAP_FAILED && words[3 * pages * PAGE_WORDS - 1] == 0);
    }
    CHECK(words[2 * PAGE_WORDS] == 5 && words[4 * PAGE_WORDS] == 5);
}

static void resize_in_place(void *page) { CHECK(mremap(page, PAGE, PAGE, 0) == page); }

static void protect_and_unprotect(void *page) {
    CHECK(mprotect(page, PAGE, PROT_READ) == 0 && mprotect(page, PAGE, PROT_READ | PROT_WRITE) == 0);
}

static void discard(void *page) { CHECK_EQ(madvise(page, PAGE, MADV_DONTNEED), 0); }

static void map_over(void *page) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    CHECK(mmap(page, PAGE, PROT_READ | PROT_WRITE, flags, -1, 0) == page);
}

/* Each either zeroes the page, or leaves it open to other threads' stores for a moment. */
CASE(changes_to_a_mapping_count_as_writes) {
    const task all[] = {resize_in_place, protect_and_unprotect, discard, map_over};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        tm_word *word = shared_pages(1);
        CHECK(conflicts(word, all[i], word));
    }
}

static tm_word *resized, added[3];

static void resize_or_add(int id) {
    if (id == 0) {
        resize_in_place(resized);
        return;
    }
    if (id == 1) {
        __atomic_fetch_add(resized, 1, __ATOMIC_RELAXED);
    } else {
        OK(TM_ATOMICALLY(tx) {
            TM_SET(tx, resized, TM_GET(tx, resized) + 1);
            maybe_yield();
        } TM_DONE);
    }
    added[id]++;
}

CASE(mremap_in_place_loses_no_store) {
    resized = shared_pages(1);
    stress(3, resize_or_add);
    CHECK_EQ(*resized, added[1] + added[2]);
}

CASE(a_page_is_guarded_again_after_it_was_executable) {
    tm_word *word = shared_pages(1);
    CHECK_EQ(mprotect(word, PAGE, PROT_READ | PROT_WRITE | PROT_EXEC), 0);
    CHECK_EQ(mprotect(word, PAGE, PROT_READ | PROT_WRITE), 0);
    check_isolated(word);
}

CASE(all_memory_may_be_locked) {
    tm_word *word = shared_pages(2);
    /* Without the privilege, the rest runs on memory that is not locked. */
    CHECK(mlockall(MCL_CURRENT | MCL_ONFAULT) == 0 || errno == ENOMEM || errno == EPERM);
    check_isolated(word);
    CHECK(munlock(word, PAGE) == 0 && madvise(word, PAGE, MADV_DONTNEED) == 0 && *word == 0);
    CHECK_EQ(munmap(word, 2 * PAGE), 0);
}

/* Locking a buffer cuts the stack's mapping in three. */
CASE(a_stack_in_pieces_is_still_a_stack) {
    char buffer[4 * PAGE] = {0};
    CHECK_EQ(mlock(buffer + 2 * PAGE, 1), 0);
    CHECK_STATUS(tm_guard(buffer + 2 * PAGE, 1), TM_ERR_UNSUPPORTED);
    CHECK_STATUS(tm_guard(buffer, 1), TM_ERR_UNSUPPORTED);
}
