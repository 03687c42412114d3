/* Seeded sequences of calls, good and bad, against a model that predicts every status and byte. */
#include "harness.h"

#include <stdlib.h>
#include <string.h>

enum { WORDS = 6, BYTES = WORDS * 8, DEEPEST = 6, STEPS = 200000 };

static tm_word shared[WORDS];

/* One open level. It starts as a copy of the one around it, and replaces that if it commits. */
struct level {
    tm_tx *handle;
    bool is_alternative;
    struct effects {
        unsigned char value[BYTES];
        bool written[BYTES];
        tm_word actions;
    } effects;
};

static struct {
    unsigned char memory[BYTES];
    bool is_private[WORDS];
    tm_word commit_actions, abort_actions;
    tm_tx *ended;
    /* The open transaction. levels[0] stands for none, and has no effects. */
    struct level levels[DEEPEST + 1];
    int depth, failed_depth;
    tm_status failure;
    bool was_read[WORDS], has_read, is_irrevocable;
} model;

static tm_word commit_actions, abort_actions;
static bool has_records;

static struct level *innermost(void) { return &model.levels[model.depth]; }

/* An outer handle stands for the innermost level. */
static tm_tx *any_handle(void) { return model.levels[1 + random_below(model.depth)].handle; }

/* The status of a call that fails the levels from `depth` inwards, unless one has failed before. */
static tm_status fail(tm_status status, int depth) {
    if (model.failure == TM_OK) {
        model.failure = status;
        model.failed_depth = depth;
    }
    return model.failure;
}

static void start(void) {
    if (model.depth == DEEPEST) {
        return;
    }
    bool is_alternative = model.depth > 0 && random_below(3) == 0;
    tm_tx *handle = is_alternative ? tm_start_alternative(any_handle()) : tm_start();
    CHECK(handle);
    model.levels[model.depth + 1] = (struct level){handle, is_alternative, innermost()->effects};
    model.depth++;
}

static void merge(const struct effects *effects) {
    if (model.depth > 0) {
        innermost()->effects = *effects;
        return;
    }
    for (int i = 0; i < BYTES; i++) {
        model.memory[i] = effects->written[i] ? effects->value[i] : model.memory[i];
    }
    model.commit_actions += effects->actions;
}

static void end(void) {
    struct level *level = innermost();
    bool commit = random_below(4) != 0;
    CHECK_STATUS(commit ? tm_commit(level->handle) : tm_abort(level->handle),
                 commit ? model.failure : TM_OK);
    model.ended = level->handle;
    model.depth--;
    if (commit && model.failure == TM_OK) {
        merge(&level->effects);
    } else {
        model.abort_actions += level->effects.actions - innermost()->effects.actions;
    }
    if (model.failed_depth > model.depth) {
        model.failure = TM_OK;
    }
    if (model.depth == 0) {
        memset(model.was_read, 0, sizeof model.was_read);
        model.has_read = model.is_irrevocable = false;
    }
}

/* An aligned integer, or any range of bytes. */
struct access {
    size_t offset, size;
    bool is_integer;
    void *addr;
    union {
        unsigned char bytes[BYTES];
        uint8_t u8;
        uint16_t u16;
        uint32_t u32;
        tm_word word;
    };
};

static struct access random_access(void) {
    struct access a = {.is_integer = random_below(4) != 0};
    a.size = a.is_integer ? (size_t)1 << random_below(4) : random_below(20);
    a.offset = random_below(BYTES - a.size + 1);
    a.offset -= a.is_integer ? a.offset % a.size : 0;
    a.addr = (char *)shared + a.offset;
    for (size_t i = 0; i < a.size; i++) {
        a.bytes[i] = (unsigned char)random_below(256);
    }
    return a;
}

#define BY_SIZE(a, bytes, u8, u16, u32, word)                                                      \
    (!(a).is_integer ? bytes : (a).size == 1 ? u8 : (a).size == 2 ? u16 : (a).size == 4 ? u32 : word)

static void read_inside(void) {
    struct access a = random_access();
    tm_tx *tx = any_handle();
    tm_status status = BY_SIZE(a, tm_read_bytes(tx, a.addr, a.bytes, a.size),
                               tm_read_u8(tx, a.addr, &a.u8), tm_read_u16(tx, a.addr, &a.u16),
                               tm_read_u32(tx, a.addr, &a.u32), tm_read(tx, a.addr, &a.word));
    CHECK_STATUS(status, model.failure);
    const struct effects *own = &innermost()->effects;
    for (size_t i = a.offset; status == TM_OK && i < a.offset + a.size; i++) {
        CHECK_EQ(a.bytes[i - a.offset], own->written[i] ? own->value[i] : model.memory[i]);
        if (!own->written[i]) {
            model.has_read = model.was_read[i / 8] = true;
        }
    }
}

static void write_inside(void) {
    struct access a = random_access();
    tm_tx *tx = any_handle();
    tm_status status = BY_SIZE(a, tm_write_bytes(tx, a.addr, a.bytes, a.size),
                               tm_write_u8(tx, a.addr, a.u8), tm_write_u16(tx, a.addr, a.u16),
                               tm_write_u32(tx, a.addr, a.u32), tm_write(tx, a.addr, a.word));
    CHECK_STATUS(status, model.failure);
    memcpy(innermost()->effects.value + a.offset, a.bytes, a.size);
    memset(innermost()->effects.written + a.offset, true, a.size);
}

static void access_outside(void) {
    struct access a = random_access();
    tm_status status = BY_SIZE(a, nt_write_bytes(a.addr, a.bytes, a.size),
                               nt_write_u8(a.addr, a.u8), nt_write_u16(a.addr, a.u16),
                               nt_write_u32(a.addr, a.u32), nt_write(a.addr, a.word));
    CHECK_STATUS(status, model.depth ? TM_ERR_IN_TRANSACTION : TM_OK);
    if (status == TM_OK) {
        memcpy(model.memory + a.offset, a.bytes, a.size);
    }
    OK(nt_read_bytes(a.addr, a.bytes, a.size));
    CHECK(memcmp(a.bytes, model.memory + a.offset, a.size) == 0);
}

/* Another thread's write to a word that was not read causes no conflict. */
static void write_from_another_thread(void) {
    tm_word word = random_below(WORDS), value = random_below(1000);
    if (has_records && !model.was_read[word] && !model.is_private[word] && !model.is_irrevocable &&
        random_below(32) == 0) {
        (value % 2 ? write_elsewhere : commit_elsewhere)(&shared[word], value);
        memcpy(model.memory + 8 * word, &value, 8);
    }
}

static void change_privacy(void) {
    tm_word word = random_below(WORDS);
    bool privatize = random_below(8) == 0;
    tm_status expected = model.depth                           ? TM_ERR_IN_TRANSACTION
                         : !has_records                        ? TM_ERR_UNSUPPORTED
                         : privatize || model.is_private[word] ? TM_OK
                                                               : TM_ERR_NOT_PRIVATE;
    CHECK_STATUS((privatize ? tm_privatize : tm_publish)(&shared[word], 8), expected);
    model.is_private[word] = expected == TM_OK ? privatize : model.is_private[word];
}

static tm_status expected_of_retry(void) {
    for (int depth = model.depth; depth > 0; depth--) {
        if (model.levels[depth].is_alternative) {
            return fail(TM_RETRY, depth);
        }
    }
    if (model.is_irrevocable) {
        return fail(TM_ERR_IRREVOCABLE, model.depth);
    }
    return model.has_read ? fail(TM_TIMEOUT, 1) : fail(TM_ERR_EMPTY_RETRY, model.depth);
}

static void count(void *counter) { ++*(tm_word *)counter; }

static void compose(void) {
    tm_tx *tx = any_handle();
    switch (random_below(8)) {
    case 0:
        CHECK_STATUS(tm_cancel(tx, 1), fail(TM_CANCELLED, model.depth));
        break;
    case 1:
        CHECK_STATUS(tm_retry_for(tx, 0), expected_of_retry());
        break;
    case 2:
        CHECK_STATUS(tm_irrevocable(tx), model.failure);
        model.is_irrevocable |= model.failure == TM_OK;
        break;
    case 3:
    case 4:
        CHECK_STATUS(tm_free(tx, tm_malloc(tx, random_below(100))), model.failure);
        break;
    default:
        OK(tm_on_commit(tx, count, &commit_actions));
        OK(tm_on_abort(tx, count, &abort_actions));
        innermost()->effects.actions++;
    }
}

static void misuse(void) {
    tm_word out;
    CHECK_STATUS(tm_write(model.ended, shared, 1), model.ended ? TM_ERR_ENDED : TM_ERR_NULL_HANDLE);
    CHECK_STATUS(tm_read(any_handle(), NULL, &out), TM_ERR_NULL_ADDRESS);
    CHECK_STATUS(tm_write(any_handle(), (tm_word *)((tm_word)shared + 4), 1), TM_ERR_MISALIGNED);
    if (model.depth > 1) {
        CHECK_STATUS(tm_commit(model.levels[model.depth - 1].handle), TM_ERR_INNER_OPEN);
    }
}

TEST(random_calls_agree_with_the_model, ENGINES | RMO | RANDOM) {
    /* The first four need no open transaction. */
    static void (*const steps[])(void) = {
        start, access_outside, change_privacy, write_from_another_thread, end,     end,
        read_inside, read_inside, write_inside, write_inside,             compose, misuse,
    };
    has_records = strcmp(tm_engine_name(), "records") == 0;
    for (tm_word step = 0; step < scaled(STEPS) || model.depth > 0; step++) {
        steps[random_below(model.depth ? sizeof steps / sizeof *steps : 4)]();
        CHECK(memcmp(shared, model.memory, BYTES) == 0);
        CHECK(tm_current() == innermost()->handle);
        CHECK(commit_actions == model.commit_actions && abort_actions == model.abort_actions);
    }
    CHECK(commit_actions > 0 && abort_actions > 0);
    tm_collect();
}
