/* Nesting, the retry loops, the block macro, and accesses smaller or larger than a word. */
#include "harness.h"

#include <string.h>

static tm_word x, y;

TEST(an_inner_abort_undoes_only_inner_writes, ENGINES) {
    tm_tx *outer = tm_start();
    OK(tm_write(outer, &x, 1));
    tm_tx *middle = tm_start(), *inner = tm_start();
    OK(tm_write(inner, &x, read_word(inner, &x) + 1));
    OK(tm_write(inner, &y, 2));
    CHECK(tm_current() == inner);
    CHECK_STATUS(tm_commit(outer), TM_ERR_INNER_OPEN);
    CHECK_STATUS(tm_abort(middle), TM_ERR_INNER_OPEN);
    OK(tm_commit(inner));
    CHECK(read_word(middle, &x) == 2 && x == 0);
    OK(tm_abort(middle));
    CHECK(read_word(outer, &x) == 1 && read_word(outer, &y) == 0);
    OK(tm_commit(outer));
    CHECK(x == 1 && y == 0 && !tm_current());
}

TEST(what_an_aborted_inner_level_read_still_counts, RECORDS) {
    tm_tx *outer = tm_start(), *inner = tm_start();
    tm_word seen = read_word(inner, &x);
    OK(tm_abort(inner));
    OK(tm_write(outer, &y, seen + 1));
    write_elsewhere(&x, 5);
    CHECK_STATUS(tm_commit(outer), TM_CONFLICT);
}

TEST(a_bare_inner_loop_ends_when_the_outer_is_doomed, RECORDS) {
    tm_word value;
    tm_status status;
    int attempts = 0;
    tm_tx *outer = tm_start();
    read_word(outer, &x);
    write_elsewhere(&x, 1);
    do {
        CHECK(++attempts == 1);
        tm_tx *inner = tm_start();
        tm_read(inner, &x, &value);
        status = tm_commit(inner);
    } while (status == TM_CONFLICT);
    CHECK_STATUS(status, TM_OUTER_CONFLICT);
    CHECK_STATUS(tm_commit(outer), TM_CONFLICT);
}

TEST(nesting_has_a_limit, ENGINES) {
    enum { LIMIT = 16384 };
    for (tm_word depth = 1; depth <= LIMIT; depth++) {
        OK(tm_write(tm_start(), &x, depth));
    }
    CHECK(!tm_start() && tm_last_error() == TM_ERR_NESTING_LIMIT);
    CHECK(strstr(tm_last_message(), "16384"));
    OK(tm_abort(tm_current()));
    for (int depth = 1; depth < LIMIT; depth++) {
        OK(tm_commit(tm_current()));
    }
    CHECK(x == LIMIT - 1 && !tm_current());
}

static tm_status copy_after_one_conflict(tm_tx *tx, void *attempts) {
    tm_word value = read_word(tx, &x);
    if (++*(int *)attempts == 1) {
        write_elsewhere(&x, 5);
    }
    return tm_write(tx, &y, value);
}

static tm_status write_and_fail(tm_tx *tx, void *unused) {
    (void)unused;
    OK(tm_write(tx, &y, 9));
    return -1;
}

static tm_status leave_a_level_open(tm_tx *tx, void *unused) {
    (void)unused;
    OK(tm_write(tx, &y, 9));
    return tm_check(tm_start());
}

TEST(the_callback_form, RECORDS) {
    int attempts = 0;
    OK(tm_atomically(copy_after_one_conflict, &attempts));
    CHECK_STATUS(tm_atomically(write_and_fail, NULL), -1);
    CHECK_STATUS(tm_atomically(leave_a_level_open, NULL), TM_ERR_INNER_OPEN);
    CHECK(attempts == 2 && y == 5 && !tm_current());
}

TEST(blocks_nest_and_run_again, RECORDS) {
    int outer_runs = 0, inner_runs = 0;
    tm_status status = TM_ATOMICALLY(tx) {
        outer_runs++;
        TM_GET(tx, &x);
        tm_status inner = TM_ATOMICALLY(tx) {
            inner_runs++;
            tm_word seen = TM_GET(tx, &y);
            if (inner_runs <= 2) {
                write_elsewhere(inner_runs == 1 ? &y : &x, 5);
            }
            TM_SET(tx, &y, TM_GET(tx, &y) + seen);
        } TM_DONE;
        TM_TRY(inner);
    } TM_DONE;
    OK(status);
    CHECK(outer_runs == 2 && inner_runs == 3 && y == 10);
}

static int return_from_a_block(void) {
    TM_ATOMICALLY(tx) {
        TM_SET(tx, &x, 1);
        return 7;
    } TM_DONE;
    return 0;
}

TEST(leaving_a_block_aborts, ENGINES) {
    CHECK_EQ(return_from_a_block(), 7);
    for (;;) {
        TM_ATOMICALLY(tx) {
            TM_SET(tx, &x, 1);
            break;
        } TM_DONE;
    }
    CHECK(x == 0 && !tm_current() && stats_now().user_aborts == 2);
}

TEST(get_and_set_take_any_type_once, ENGINES) {
    static struct item {
        struct item *next;
        double real;
        signed char tiny;
        struct triple {
            int a, b, c;
        } triple;
    } items[2] = {{&items[1], 0.5, -3, {1, 2, 3}}, {NULL, 2.0, 0, {0, 0, 0}}};
    const struct item *constant = items;
    int evaluated = 0;
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &TM_GET(tx, &items[evaluated++].next)->real, TM_GET(tx, &constant->real) + 1);
        TM_SET(tx, &items[1].tiny, TM_GET(tx, &constant->tiny) - 1);
        TM_SET(tx, &items[1].triple, TM_GET(tx, &constant->triple));
        TM_SET(tx, &items[0].triple, (struct triple){7, 8, 9});
    } TM_DONE;
    OK(status);
    CHECK(evaluated == 1 && items[1].real == 1.5 && items[1].tiny == -4);
    CHECK(items[1].triple.c == 3 && items[0].triple.a == 7 && items[0].triple.c == 9);
}

/* ---- Parts of words and byte ranges ---------------------------------------------------------- */

TEST(parts_of_a_word, ENGINES) {
    static union {
        tm_word word;
        uint8_t u8[8];
        uint16_t u16[4];
        uint32_t u32[2];
    } shared = {.u8 = {1, 1, 1, 1, 1, 1, 1, 1}}, seen;
    tm_tx *tx = tm_start();
    OK(tm_write_u8(tx, &shared.u8[1], 2));
    OK(tm_write_u16(tx, &shared.u16[1], 0x0303));
    OK(tm_write_u32(tx, &shared.u32[1], 0x04040404));
    OK(tm_read_u8(tx, &shared.u8[0], &seen.u8[0]));
    OK(tm_read_u8(tx, &shared.u8[1], &seen.u8[1]));
    OK(tm_read_u16(tx, &shared.u16[1], &seen.u16[1]));
    OK(tm_read_u32(tx, &shared.u32[1], &seen.u32[1]));
    CHECK_EQ(read_word(tx, &shared.word), seen.word);
    OK(tm_commit(tx));
    CHECK(shared.word == seen.word && memcmp(seen.u8, "\1\2\3\3\4\4\4\4", 8) == 0);

    OK(nt_write_u8(&shared.u8[7], 5));
    OK(nt_write_u16(&shared.u16[2], 0x0606));
    OK(nt_write_u32(&shared.u32[0], 0x07070707));
    CHECK(memcmp(shared.u8, "\7\7\7\7\6\6\4\5", 8) == 0);
    CHECK(nt_read_u8(&shared.u8[7]) == 5 && nt_read_u16(&shared.u16[2]) == 0x0606);
    CHECK_EQ(nt_read_u32(&shared.u32[0]), 0x07070707);
}

TEST(byte_ranges_at_every_offset_and_length, ENGINES) {
    static _Alignas(tm_word) char shared[40];
    const char *text = "abcdefghijklmnopqrstuvwxyz";
    for (size_t offset = 0; offset < 8; offset++) {
        for (size_t length = 0; length <= 26; length++) {
            char expected[40], seen[40];
            memset(shared, '.', 40);
            memset(expected, '.', 40);
            memcpy(expected + offset, text, length);
            tm_tx *tx = tm_start();
            OK(tm_write_bytes(tx, shared + offset, text, length));
            OK(tm_read_bytes(tx, shared + 1, seen, 39));
            OK(tm_commit(tx));
            CHECK(memcmp(seen, expected + 1, 39) == 0 && memcmp(shared, expected, 40) == 0);

            memset(shared, '.', 40);
            OK(nt_write_bytes(shared + offset, text, length));
            OK(nt_read_bytes(shared + offset, seen, length));
            CHECK(memcmp(seen, text, length) == 0 && memcmp(shared, expected, 40) == 0);
        }
    }
}
