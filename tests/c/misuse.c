/* Each misuse gets its named status, and leaves memory as it was. */
#include "harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

static tm_word words[2] = {11, 22};

static void check_unchanged(void) { CHECK(words[0] == 11 && words[1] == 22); }

static void never(void *unused) {
    (void)unused;
    FAIL("an action ran");
}

static tm_status never_body(tm_tx *tx, void *unused) {
    (void)tx, (void)unused;
    FAIL("a body ran");
}

/* Every call that takes a handle. */
static void check_handle_is_refused(tm_tx *tx, tm_status status) {
    tm_word out = 5;
    CHECK_STATUS(tm_read(tx, words, &out), status);
    CHECK_STATUS((tm_read)(tx, words, &out), status);
    CHECK_STATUS(tm_read_u8(tx, (uint8_t *)words, (uint8_t *)&out), status);
    CHECK_STATUS(tm_read_u16(tx, (uint16_t *)words, (uint16_t *)&out), status);
    CHECK_STATUS(tm_read_u32(tx, (uint32_t *)words, (uint32_t *)&out), status);
    CHECK_STATUS(tm_read_bytes(tx, words, &out, 3), status);
    CHECK_STATUS(tm_write(tx, words, 1), status);
    CHECK_STATUS(tm_write_u8(tx, (uint8_t *)words, 1), status);
    CHECK_STATUS(tm_write_u16(tx, (uint16_t *)words, 1), status);
    CHECK_STATUS(tm_write_u32(tx, (uint32_t *)words, 1), status);
    CHECK_STATUS(tm_write_bytes(tx, words, "abc", 3), status);
    CHECK(!tm_malloc(tx, 8) && tm_last_error() == status);
    CHECK(!tm_start_alternative(tx) && tm_last_error() == status);
    CHECK_STATUS(tm_free(tx, words), status);
    CHECK_STATUS(tm_free_with(tx, words, never), status);
    CHECK_STATUS(tm_check(tx), status);
    CHECK_STATUS(tm_retry(tx), status);
    CHECK_STATUS(tm_retry_for(tx, 1), status);
    CHECK_STATUS(tm_or_else(tx, never_body, never_body, NULL), status);
    CHECK_STATUS(tm_cancel(tx, 1), status);
    CHECK_STATUS(tm_on_commit(tx, never, NULL), status);
    CHECK_STATUS(tm_on_abort(tx, never, NULL), status);
    CHECK_STATUS(tm_irrevocable(tx), status);
    CHECK_STATUS(tm_name(tx, "name"), status);
    CHECK_STATUS(tm_commit(tx), status);
    CHECK_STATUS(tm_abort(tx), status);
    CHECK_EQ(out, 5);
    check_unchanged();
}

TEST(null_handle, ENGINES) { check_handle_is_refused(NULL, TM_ERR_NULL_HANDLE); }

TEST(ended_handle, ENGINES) {
    tm_tx *committed = tm_start();
    OK(tm_commit(committed));
    check_handle_is_refused(committed, TM_ERR_ENDED);
    tm_tx *aborted = tm_start();
    OK(tm_abort(aborted));
    tm_tx *open = tm_start(), *inner = tm_start();
    OK(tm_commit(inner));
    check_handle_is_refused(aborted, TM_ERR_ENDED);
    check_handle_is_refused(inner, TM_ERR_ENDED);
    OK(tm_commit(open));
    check_unchanged();
}

static void use_foreign_handle(void *tx) { check_handle_is_refused(tx, TM_ERR_WRONG_THREAD); }

TEST(handle_of_another_thread, ENGINES) {
    tm_tx *tx = tm_start();
    elsewhere(use_foreign_handle, tx);
    OK(tm_commit(tx));
}

static void check_address_is_refused(tm_word address, tm_status status) {
    tm_word *addr = (tm_word *)address, out = 5;
    tm_state state;
    tm_tx *tx = tm_start();
    CHECK_STATUS(tm_read(tx, addr, &out), status);
    CHECK_STATUS(tm_read_u16(tx, (uint16_t *)address, (uint16_t *)&out), status);
    CHECK_STATUS(tm_read_u32(tx, (uint32_t *)address, (uint32_t *)&out), status);
    CHECK_STATUS(tm_write(tx, addr, 1), status);
    CHECK_STATUS(tm_write_u16(tx, (uint16_t *)address, 1), status);
    CHECK_STATUS(tm_write_u32(tx, (uint32_t *)address, 1), status);
    OK(tm_commit(tx));
    CHECK(nt_read(addr) == 0 && tm_last_error() == status);
    CHECK(nt_read_dep(addr) == 0 && nt_read_u32((uint32_t *)address) == 0);
    CHECK_STATUS(nt_write(addr, 1), status);
    CHECK_STATUS(nt_write_u16((uint16_t *)address, 1), status);
    CHECK_STATUS(nt_write_u32((uint32_t *)address, 1), status);
    CHECK_STATUS(nt_cas(addr, 0, 1, &out), status);
    CHECK_STATUS(nt_fetch_add(addr, 1, &out), status);
    CHECK_STATUS(nt_swap(addr, 1, &out), status);
    CHECK_STATUS(tm_privatize(addr, 8), status);
    CHECK_STATUS(tm_publish(addr, 8), status);
    CHECK_STATUS(tm_inspect(addr, &state, NULL), status);
    CHECK_STATUS(tm_label(addr, "name"), status);
    CHECK_EQ(out, 5);
    check_unchanged();
}

TEST(null_or_misaligned_address, RECORDS) {
    check_address_is_refused(0, TM_ERR_NULL_ADDRESS);
    check_address_is_refused((tm_word)words + 1, TM_ERR_MISALIGNED);
}

TEST(null_argument_or_bad_range, ENGINES) {
    char buffer[8];
    tm_tx *tx = tm_start();
    CHECK_STATUS(tm_read(tx, words, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_read_bytes(tx, NULL, buffer, 1), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_read_bytes(tx, words, NULL, 1), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_write_bytes(tx, words, NULL, 1), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_on_commit(tx, NULL, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_free_with(tx, words, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_name(tx, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_or_else(tx, never_body, NULL, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_read_bytes(tx, words, buffer, SIZE_MAX), TM_ERR_BAD_RANGE);
    CHECK_STATUS(tm_write_bytes(tx, words, buffer, SIZE_MAX), TM_ERR_BAD_RANGE);
    CHECK_STATUS(tm_write(tx, (tm_word *)-8, 1), TM_ERR_BAD_RANGE);
    OK(tm_free(tx, NULL));
    OK(tm_commit(tx));
    CHECK_STATUS(tm_atomically(NULL, NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_get_stats(NULL, sizeof(tm_stats)), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_record_start(NULL), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(nt_write_bytes(words, buffer, SIZE_MAX), TM_ERR_BAD_RANGE);
    CHECK_STATUS(nt_read_bytes((void *)-8, buffer, 8), TM_ERR_BAD_RANGE);
    CHECK_STATUS(tm_privatize(words, SIZE_MAX), TM_ERR_BAD_RANGE);
    check_unchanged();
}

TEST(nt_update_inside_own_transaction, ENGINES) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, words, 1));
    CHECK_EQ(nt_read(words), 11);
    CHECK_STATUS(nt_write(words, 1), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(nt_write_u8((uint8_t *)words, 1), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(nt_write_bytes(words, "abc", 3), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(nt_cas(words, 11, 1, NULL), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(nt_fetch_add(words, 1, NULL), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(nt_swap(words, 1, NULL), TM_ERR_IN_TRANSACTION);
    CHECK_STATUS(tm_privatize(words, 8), TM_ERR_IN_TRANSACTION);
    OK(tm_check(tx));
    OK(tm_abort(tx));
    check_unchanged();
}

TEST(every_status_has_a_name_and_a_message_of_its_own, SC) {
    for (tm_status status = TM_OK; status <= TM_ERR_NO_METHOD; status++) {
        bool exists = status <= TM_MISMATCH || status >= TM_ERR_NULL_HANDLE;
        CHECK(!exists || strncmp(tm_status_name(status), "TM_", 3) == 0);
        for (tm_status other = -1; exists && other < status; other++) {
            CHECK(strcmp(tm_status_name(status), tm_status_name(other)) != 0);
            CHECK(strcmp(tm_strerror(status), tm_strerror(other)) != 0);
        }
    }
}

/* ---- Running out of memory ------------------------------------------------------------------- */

TEST(failed_allocation_lets_the_transaction_go_on, ENGINES | NATIVE) {
    tm_tx *tx = tm_start();
    CHECK(!tm_malloc(tx, SIZE_MAX) && tm_last_error() == TM_ERR_NO_MEMORY);
    CHECK(!tm_malloc(tx, SIZE_MAX / 4) && tm_last_error() == TM_ERR_NO_MEMORY);
    OK(tm_commit(tx));
}

static tm_word *map_words(size_t count) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    tm_word *memory = mmap(NULL, count * sizeof *memory, PROT_READ | PROT_WRITE, flags, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

/* Lets the address space grow by two megabytes, or without bound. */
static void limit_memory(bool on) {
    struct rlimit limit;
    size_t pages = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%zu", &pages) == 1 && getrlimit(RLIMIT_AS, &limit) == 0);
    fclose(file);
    limit.rlim_cur = on ? pages * (size_t)sysconf(_SC_PAGESIZE) + (2 << 20) : limit.rlim_max;
    CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

TEST(no_memory_for_the_runtime, SC | NATIVE) {
    limit_memory(true);
    CHECK(!tm_start() && tm_last_error() == TM_ERR_NO_MEMORY);
    CHECK_STATUS(tm_atomically(never_body, NULL), TM_ERR_NO_MEMORY);
    CHECK_STATUS(nt_write(words, 1), TM_ERR_NO_MEMORY);
    check_unchanged();
    limit_memory(false);
    add_atomically(words, 1);
}

TEST(no_memory_for_a_record, SC | NATIVE) {
    tm_word *far = map_words(16 << 20) + (8 << 20);
    add_atomically(words, 0);
    limit_memory(true);
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, words, 1);
        TM_SET(tx, far, 1);
    } TM_DONE;
    CHECK_STATUS(status, TM_ERR_NO_MEMORY);
    CHECK_STATUS(nt_write(far, 1), TM_ERR_NO_MEMORY);
    CHECK_STATUS(tm_privatize(far, 8), TM_ERR_NO_MEMORY);
    check_unchanged();
    CHECK_EQ(nt_read(far), 0);
    limit_memory(false);
    OK(nt_write(far, 1));
}

TEST(no_memory_for_a_log, ENGINES | NATIVE) {
    enum { COUNT = 4 << 20 };
    tm_word *many = map_words(COUNT), value;
    add_atomically(words, 0);
    limit_memory(true);
    for (int writes = 0; writes <= 1; writes++) {
        tm_tx *tx = tm_start();
        tm_status status = tm_write(tx, words, 1);
        for (int i = 0; i < COUNT && status == TM_OK; i++) {
            status = writes ? tm_write(tx, &many[i], 1) : tm_read(tx, &many[i], &value);
        }
        CHECK_STATUS(status, TM_ERR_NO_MEMORY);
        CHECK_STATUS(tm_commit(tx), TM_ERR_NO_MEMORY);
        CHECK_EQ(many[0], 0);
        check_unchanged();
    }
    limit_memory(false);
    add_atomically(words, 1);
}
