/* What compiled programs rely on. Lines may be added here, and none may change or go. */
#include <jungle_stm.h>

#include <stdio.h>
#include <string.h>

static int failures;

static void expect(int holds, const char *what) {
    if (!holds) {
        printf("no longer true: %s\n", what);
        failures++;
    }
}

#define EXPECT(...) expect(__VA_ARGS__, #__VA_ARGS__)

/* The function has this type, and the library has it: the program would not link otherwise. */
#define FUNCTION(result, name, ...)                                                                \
    {                                                                                              \
        result (*volatile address)(__VA_ARGS__) = name;                                            \
        expect(address != NULL, #name);                                                            \
    }

#define STATUS(name, number)                                                                       \
    expect(name == number && strcmp(tm_status_name(number), #name) == 0, #name " is " #number)

#define FIELD(type, name, offset) EXPECT(offsetof(type, name) == offset)

static void check_functions(void) {
    FUNCTION(tm_status, tm_retry, tm_tx *);
    FUNCTION(tm_status, tm_retry_for, tm_tx *, uint64_t);
    FUNCTION(tm_tx *, tm_start_alternative, tm_tx *);
    FUNCTION(tm_status, tm_cancel, tm_tx *, tm_word);
    FUNCTION(tm_word, tm_cancel_value, void);
    FUNCTION(tm_status, tm_on_commit, tm_tx *, tm_action, void *);
    FUNCTION(tm_status, tm_on_abort, tm_tx *, tm_action, void *);
    FUNCTION(tm_status, tm_free_with, tm_tx *, void *, tm_action);
    FUNCTION(tm_status, tm_irrevocable, tm_tx *);
    FUNCTION(tm_status, tm_get_stats, tm_stats *, size_t);
    FUNCTION(tm_status, tm_name, tm_tx *, const char *);
    FUNCTION(tm_status, tm_label, const tm_word *, const char *);
    FUNCTION(tm_status, tm_track_conflicts, int);
    FUNCTION(size_t, tm_conflict_report, char *, size_t);
    FUNCTION(void, tm_reset_conflict_report, void);
    FUNCTION(tm_status, tm_record_start, const char *);
    FUNCTION(tm_status, tm_record_stop, void);
    FUNCTION(tm_status, tm_inspect, const tm_word *, tm_state *, tm_word *);
    FUNCTION(tm_word, nt_read, const tm_word *);
    FUNCTION(tm_word, nt_read_dep, const tm_word *);
    FUNCTION(tm_word, nt_read_ordered, const tm_word *, int);
    FUNCTION(tm_status, nt_write, tm_word *, tm_word);
    FUNCTION(tm_status, nt_cas, tm_word *, tm_word, tm_word, tm_word *);
    FUNCTION(tm_status, nt_fetch_add, tm_word *, tm_word, tm_word *);
    FUNCTION(tm_status, nt_swap, tm_word *, tm_word, tm_word *);
    FUNCTION(uint8_t, nt_read_u8, const uint8_t *);
    FUNCTION(tm_status, nt_write_u8, uint8_t *, uint8_t);
    FUNCTION(uint16_t, nt_read_u16, const uint16_t *);
    FUNCTION(tm_status, nt_write_u16, uint16_t *, uint16_t);
    FUNCTION(uint32_t, nt_read_u32, const uint32_t *);
    FUNCTION(tm_status, nt_write_u32, uint32_t *, uint32_t);
    FUNCTION(tm_status, nt_read_bytes, const void *, void *, size_t);
    FUNCTION(tm_status, nt_write_bytes, void *, const void *, size_t);
    FUNCTION(tm_status, tm_privatize, void *, size_t);
    FUNCTION(tm_status, tm_publish, void *, size_t);
    FUNCTION(tm_status, tm_init, const char *, const char *);
    FUNCTION(tm_status, tm_init_guarantee, const char *, const char *, const char *);
    FUNCTION(const char *, tm_model_name, void);
    FUNCTION(const char *, tm_engine_name, void);
    FUNCTION(const char *, tm_guarantee_name, void);
    FUNCTION(const char *, tm_version, void);
    FUNCTION(const char *, tm_strerror, tm_status);
    FUNCTION(const char *, tm_status_name, tm_status);
    FUNCTION(tm_status, tm_last_error, void);
    FUNCTION(const char *, tm_last_message, void);
    FUNCTION(tm_tx *, tm_start, void);
    FUNCTION(tm_status, tm_commit, tm_tx *);
    FUNCTION(tm_status, tm_abort, tm_tx *);
    FUNCTION(tm_status, tm_check, tm_tx *);
    FUNCTION(tm_tx *, tm_current, void);
    FUNCTION(tm_status, tm_read, tm_tx *, const tm_word *, tm_word *);
    FUNCTION(tm_status, tm_write, tm_tx *, tm_word *, tm_word);
    FUNCTION(tm_status, tm_read_u8, tm_tx *, const uint8_t *, uint8_t *);
    FUNCTION(tm_status, tm_write_u8, tm_tx *, uint8_t *, uint8_t);
    FUNCTION(tm_status, tm_read_u16, tm_tx *, const uint16_t *, uint16_t *);
    FUNCTION(tm_status, tm_write_u16, tm_tx *, uint16_t *, uint16_t);
    FUNCTION(tm_status, tm_read_u32, tm_tx *, const uint32_t *, uint32_t *);
    FUNCTION(tm_status, tm_write_u32, tm_tx *, uint32_t *, uint32_t);
    FUNCTION(tm_status, tm_read_bytes, tm_tx *, const void *, void *, size_t);
    FUNCTION(tm_status, tm_write_bytes, tm_tx *, void *, const void *, size_t);
    FUNCTION(void *, tm_malloc, tm_tx *, size_t);
    FUNCTION(tm_status, tm_free, tm_tx *, void *);
    FUNCTION(void, tm_collect, void);
    FUNCTION(tm_status, tm_ame_run, tm_body, void *);
    FUNCTION(tm_status, tm_ame_run_with, tm_body, void *, size_t, size_t, unsigned);
    FUNCTION(tm_status, tm_async, tm_body, void *);
    FUNCTION(tm_status, tm_async_with, const char *, tm_body, void *, tm_action);
    FUNCTION(tm_status, tm_block_until, tm_tx *, int);
    FUNCTION(tm_status, tm_yield, tm_body, void *);
    FUNCTION(tm_status, tm_yield_with, tm_body, void *, tm_action);
    FUNCTION(tm_status, tm_unprotected, tm_status (*)(void *), void *);
    FUNCTION(tm_status, tm_unprotected_with, tm_status (*)(void *), void *, tm_action);
    FUNCTION(tm_status, tm_cell_start, void);
    FUNCTION(tm_status, tm_cell_read, const tm_cell *, tm_word *);
    FUNCTION(tm_status, tm_cell_write, tm_cell *, tm_word);
    FUNCTION(tm_status, tm_cell_commit, void);
    FUNCTION(tm_status, tm_cell_abort, void);
    FUNCTION(tm_word, nt_cell_read, const tm_cell *);
    FUNCTION(tm_word, nt_cell_read_dep, const tm_cell *);
    FUNCTION(tm_status, nt_cell_write, tm_cell *, tm_word);
    FUNCTION(tm_status, tm_guard, void *, size_t);
    FUNCTION(tm_status, tm_unguard, void *, size_t);
}

static void check_numbers(void) {
    STATUS(TM_OK, 0);
    STATUS(TM_CONFLICT, 1);
    STATUS(TM_OUTER_CONFLICT, 2);
    STATUS(TM_RETRY, 3);
    STATUS(TM_TIMEOUT, 4);
    STATUS(TM_CANCELLED, 5);
    STATUS(TM_MISMATCH, 6);
    STATUS(TM_ERR_NULL_HANDLE, 32);
    STATUS(TM_ERR_ENDED, 33);
    STATUS(TM_ERR_WRONG_THREAD, 34);
    STATUS(TM_ERR_NULL_ADDRESS, 35);
    STATUS(TM_ERR_MISALIGNED, 36);
    STATUS(TM_ERR_BAD_RANGE, 37);
    STATUS(TM_ERR_IN_TRANSACTION, 38);
    STATUS(TM_ERR_INNER_OPEN, 39);
    STATUS(TM_ERR_NESTING_LIMIT, 40);
    STATUS(TM_ERR_PRIVATE, 41);
    STATUS(TM_ERR_NOT_PRIVATE, 42);
    STATUS(TM_ERR_NO_MEMORY, 43);
    STATUS(TM_ERR_EMPTY_RETRY, 44);
    STATUS(TM_ERR_IRREVOCABLE, 45);
    STATUS(TM_ERR_WOULD_DEADLOCK, 46);
    STATUS(TM_ERR_UNSUPPORTED, 47);
    STATUS(TM_ERR_UNKNOWN_NAME, 48);
    STATUS(TM_ERR_REFUSED, 49);
    STATUS(TM_ERR_BUSY, 50);
    STATUS(TM_ERR_SECOND_RUNTIME, 51);
    STATUS(TM_ERR_IO, 52);
    STATUS(TM_ERR_OTHER, 53);
    STATUS(TM_ERR_DEADLOCK, 54);
    STATUS(TM_ERR_NO_METHOD, 55);
    EXPECT(TM_AME_WAIT_FOR_OUTSIDE == 1);
    EXPECT(TM_STATE_SHARED == 0 && TM_STATE_EXCLUSIVE == 1);
    EXPECT(TM_STATE_ANONYMOUS == 2 && TM_STATE_PRIVATE == 3);
    EXPECT(TM_MODEL_SC == 1 && TM_MODEL_TSO == 2 && TM_MODEL_PSO == 3 && TM_MODEL_RMO == 4);
    EXPECT(TM_MODEL_ALPHA == 5 && TM_MODEL_RELAXED == 6 && TM_MODEL_JUNK_SC == 7);
}

static void check_layouts(void) {
    EXPECT(sizeof(tm_word) == 8 && sizeof(tm_status) == 4 && sizeof(tm_state) == 4);
    FIELD(tm_stats, commits, 0);
    FIELD(tm_stats, read_conflicts, 8);
    FIELD(tm_stats, commit_conflicts, 16);
    FIELD(tm_stats, user_aborts, 24);
    FIELD(tm_stats, retries, 32);
    FIELD(tm_stats, error_aborts, 40);
    FIELD(tm_stats, nt_write_waits, 48);
    FIELD(tm_stats, reservations, 56);
    FIELD(tm_stats, irrevocable, 64);
    FIELD(tm_stats, serial, 72);
    FIELD(tm_gate_table_v1, barrier, 0);
    FIELD(tm_gate_table_v1, read, 8);
    FIELD(tm_gate_table_v1, read_dep, 16);
    FIELD(tm_inline_v1, clock, 0);
    FIELD(tm_inline_v1, key, 8);
    FIELD(tm_inline_v1, expected, 16);
    FIELD(tm_inline_v1, cursor, 24);
    FIELD(tm_inline_v1, limit, 32);
    FIELD(tm_inline_v1, written, 64);
    FIELD(tm_inline_v1, room, 72);
    FIELD(tm_inline_v1, writes, 80);
    FIELD(tm_inline_v1, heads, 88);
    FIELD(tm_inline_v1, mask, 96);
    FIELD(tm_inline_v1, base, 104);
    FIELD(tm_write_v1, address, 0);
    FIELD(tm_write_v1, value, 8);
    FIELD(tm_write_v1, reserved, 16);
    EXPECT(sizeof(tm_write_v1) == 32);
    FIELD(tm_cell, value_, 0);
    FIELD(tm_cell, tag_, 8);
    EXPECT(sizeof(tm_cell) == 16 && _Alignof(tm_cell) == 16);
}

/* What the inline accesses of programs built with the first header take the fields to mean. */
static void check_inline_protocol(void) {
    static tm_word words[4096];
    tm_word value;
    tm_tx *tx = tm_start();
    tm_inline_v1 *state = (tm_inline_v1 *)((tm_word)tx >> 16);
#ifdef __x86_64__
    EXPECT(state->key == ((tm_word)tx ^ (tm_word)__builtin_thread_pointer()));
#endif
    EXPECT(*state->clock == state->expected && state->written == 0);
    EXPECT((tm_read)(tx, &words[0], &value) == TM_OK);
    EXPECT(state->cursor[-1].address == (tm_word)&words[0] && sizeof(tm_read_v1) == 8);
    EXPECT(state->cursor < state->limit);
    for (tm_word count = 1; count <= 40; count++) {
        tm_word address = (tm_word)&words[100 * count];
        EXPECT((tm_write)(tx, &words[100 * count], count) == TM_OK && state->written == count);
        EXPECT(state->heads[(address >> 3 ^ address >> 13) & state->mask] == state->base + count);
        EXPECT(state->writes[count - 1].address == address);
        EXPECT(state->writes[count - 1].value == count && count <= state->room);
    }
    tm_word before = *state->clock;
    EXPECT(tm_commit(tx) == TM_OK && state->key == 0 && *state->clock != before);

    tx = tm_start();
    EXPECT(tm_cancel(tx, 0) == TM_CANCELLED && state->key == 0);
    tm_abort(tx);

    EXPECT(*tm_gates_v1.barrier & *tm_gates_v1.read & *tm_gates_v1.read_dep & 1);
    (nt_read)(words);
    EXPECT(!((*tm_gates_v1.barrier | *tm_gates_v1.read | *tm_gates_v1.read_dep) & 1));
}

int main(void) {
    check_functions();
    check_numbers();
    check_layouts();
    check_inline_protocol();
    return failures != 0;
}
