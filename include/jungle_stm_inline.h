/* The inline part of <jungle_stm.h>, which includes it: fast accesses, the compile-time model,
 * the retry loops and the block macro. Names that end in an underscore are not for programs. */
#ifndef JUNGLE_STM_INLINE_H
#define JUNGLE_STM_INLINE_H

#ifndef JUNGLE_STM_H
#error "include <jungle_stm.h> instead of this file"
#endif

#ifdef __cplusplus
#define TM_CAST_(type, value) reinterpret_cast<type>(value)
#define TM_AUTO_ auto
#else
#define TM_CAST_(type, value) ((type)(value))
#define TM_AUTO_ __auto_type
#endif

/* ---- The compile-time model ----------------------------------------------------------------- */

/** Values for -DTM_MODEL=..., which fixes the model for one source file. */
#define TM_MODEL_SC 1
#define TM_MODEL_TSO 2
#define TM_MODEL_PSO 3
#define TM_MODEL_RMO 4
#define TM_MODEL_ALPHA 5
#define TM_MODEL_RELAXED 6
#define TM_MODEL_JUNK_SC 7
#define TM_MODEL_X86 TM_MODEL_TSO
#define TM_MODEL_JAVA TM_MODEL_RMO

#if defined(TM_MODEL) && !(TM_MODEL + 0 >= TM_MODEL_SC && TM_MODEL + 0 <= TM_MODEL_JUNK_SC)
#error "TM_MODEL must be TM_MODEL_SC, _TSO, _PSO, _RMO, _ALPHA, _RELAXED or _JUNK_SC"
#endif

/* ---- Reads and writes ------------------------------------------------------------------------ */

#define TM_INLINE_ static inline __attribute__((always_inline, unused))
#define TM_LIKELY_(condition) __builtin_expect(!!(condition), 1)

typedef tm_word __attribute__((may_alias)) tm_any_word_;

/* Macros, here and below, because under -fgnu-tm GCC refuses to inline a function that touches no
 * memory. Each test has a hint of its own, which keeps the fast path in a straight line. */
#define TM_IS_WORD_(addr)                                                                          \
    (TM_LIKELY_(TM_CAST_(tm_word, addr)) && TM_LIKELY_(!(TM_CAST_(tm_word, addr) % sizeof(tm_word))))

TM_INLINE_ tm_word tm_load_(const tm_word *addr, int order) {
    const tm_any_word_ *word = addr;
    return order == __ATOMIC_RELAXED ? __atomic_load_n(word, __ATOMIC_RELAXED)
                                     : __atomic_load_n(word, __ATOMIC_SEQ_CST);
}

/* A load that follows the earlier ones of its kind. The compiler takes any atomic load for a change
 * to all of memory, and would fetch the transaction's state again for each read. x86-64 keeps loads
 * in order by itself, so there a volatile one will do. */
#if defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define TM_ONLY_ATOMICS_
#endif
#endif
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(TM_ONLY_ATOMICS_)
#define TM_LOAD_IN_ORDER_(addr) (*TM_CAST_(const volatile tm_any_word_ *, addr))
#else
#define TM_LOAD_IN_ORDER_(addr) tm_load_(addr, __ATOMIC_SEQ_CST)
#endif

/* A number that tells threads apart, as the library computes it. */
#if !defined(__x86_64__)
#define TM_THREAD_ (UINTPTR_MAX / 2 + 1)
#elif !defined(__clang__) && __GNUC__ >= 11
#define TM_THREAD_ TM_CAST_(tm_word, __builtin_thread_pointer())
#else
#define TM_THREAD_                                                                                 \
    __extension__({                                                                                \
        tm_word thread;                                                                            \
        __asm__("{movq %%fs:0, %0|mov %0, QWORD PTR fs:0}" : "=r"(thread));                        \
        thread;                                                                                    \
    })
#endif

/* A null handle gets a state that is never on the fast path, so that any state can be looked at. */
static tm_inline_v1 tm_no_state_ __attribute__((unused));
#define TM_INLINE_STATE_(tx)                                                                       \
    (TM_CAST_(tm_word, tx) >> 16 ? TM_CAST_(tm_inline_v1 *, TM_CAST_(tm_word, tx) >> 16)           \
                                 : &tm_no_state_)

/* Whether the handle is this thread's innermost one, and is on the fast path. */
#define TM_IS_FAST_(state, tx) TM_LIKELY_((state)->key == (TM_CAST_(tm_word, tx) ^ TM_THREAD_))

TM_INLINE_ uint32_t *tm_head_(const tm_inline_v1 *state, tm_word word) {
    return &state->heads[(word >> 3 ^ word >> 13) & state->mask];
}

/* The first write of a word is a new entry in the buffer. */
TM_INLINE_ tm_status tm_write_(tm_tx *tx, tm_word *addr, tm_word value) {
    tm_inline_v1 *state = TM_INLINE_STATE_(tx);
    if (TM_IS_FAST_(state, tx) && TM_IS_WORD_(addr) && TM_LIKELY_(state->written < state->room)) {
        tm_word word = TM_CAST_(tm_word, addr), written = state->written, base = state->base;
        uint32_t *head = tm_head_(state, word);
        if (TM_LIKELY_(*head <= base)) {
            tm_write_v1 *write = &state->writes[written];
            write->address = word;
            write->value = value;
            write->reserved[0] = write->reserved[1] = 0;
            state->written = ++written;
            *head = (base + written) & UINT32_MAX;
            return TM_OK;
        }
    }
    return (tm_write)(tx, addr, value);
}

/* While the clock stands where the transaction last saw it, nobody has written anything, so a read
 * of a word that the transaction has not written is a load and a note of its address. */
TM_INLINE_ tm_status tm_read_(tm_tx *tx, const tm_word *addr, tm_word *out) {
    tm_inline_v1 *state = TM_INLINE_STATE_(tx);
    tm_read_v1 *cursor = state->cursor;
    tm_word word = TM_CAST_(tm_word, addr), value;
    /* The load of the word pairs with its store: a new value comes with a new clock. */
    if (TM_IS_FAST_(state, tx) && TM_IS_WORD_(addr) && TM_LIKELY_(out) &&
        TM_LIKELY_(cursor != state->limit) &&
        (TM_LIKELY_(!state->written) || TM_LIKELY_(*tm_head_(state, word) <= state->base)) &&
        (value = TM_LOAD_IN_ORDER_(addr),
         TM_LIKELY_(TM_LOAD_IN_ORDER_(state->clock) == state->expected))) {
        cursor++->address = word;
    } else {
        /* A copy of its own keeps the caller's variable in a register. */
        tm_word copy;
        tm_status status = (tm_read)(tx, addr, out ? &copy : out);
        if (status != TM_OK || !out) {
            return status;
        }
        value = copy;
        cursor = state->cursor;
    }
    /* Stored on both paths, the cursor can stay in a register from one read to the next. */
    state->cursor = cursor;
    *out = value;
    return TM_OK;
}

/* A gate's lowest bit is set while a commit is storing its words. The load pairs with the store
 * that ends the commit. */
TM_INLINE_ int tm_is_open_(tm_word *const *gate) {
    return !(__atomic_load_n(__atomic_load_n(gate, __ATOMIC_RELAXED), __ATOMIC_ACQUIRE) & 1);
}

/* The barrier: the value counts only if no commit is half done once it has been loaded. A dependent
 * read may follow a plain load that saw half of a commit, so it looks before the load as well. */
TM_INLINE_ int tm_try_barrier_(tm_word *const *gate, int dependent, const tm_word *addr,
                               tm_word *value) {
    if (dependent) {
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
    }
    if (!TM_IS_WORD_(addr) || (dependent && !TM_LIKELY_(tm_is_open_(gate)))) {
        return 0;
    }
    *value = tm_load_(addr, __ATOMIC_SEQ_CST);
    return TM_LIKELY_(tm_is_open_(gate)) != 0;
}

TM_INLINE_ tm_word nt_read_(const tm_word *addr, int dependent) {
    tm_word value;
#ifdef TM_MODEL
    if (TM_MODEL == TM_MODEL_ALPHA || TM_MODEL == TM_MODEL_RELAXED ||
        (TM_MODEL == TM_MODEL_RMO && !dependent)) {
        return tm_load_(addr, __ATOMIC_RELAXED);
    }
    if (tm_try_barrier_(&tm_gates_v1.barrier, dependent, addr, &value)) {
        return value;
    }
    return nt_read_ordered(addr, dependent);
#else
    tm_word *const *gate = dependent ? &tm_gates_v1.read_dep : &tm_gates_v1.read;
    if (tm_try_barrier_(gate, dependent, addr, &value)) {
        return value;
    }
    return dependent ? (nt_read_dep)(addr) : (nt_read)(addr);
#endif
}

TM_INLINE_ tm_word nt_cell_read_(const tm_cell *cell) {
    if (TM_LIKELY_(cell && TM_CAST_(tm_word, cell) % sizeof *cell == 0)) {
        return tm_load_(&cell->value_, __ATOMIC_RELAXED);
    }
    return (nt_cell_read)(cell);
}

/* The library exports these too: `(tm_read)(...)` or a pointer to one calls it. */
#define tm_read(...) tm_read_(__VA_ARGS__)
#define tm_write(...) tm_write_(__VA_ARGS__)
#define nt_read(...) nt_read_(__VA_ARGS__, 0)
#define nt_cell_read(...) nt_cell_read_(__VA_ARGS__)
#define nt_read_dep(...) nt_read_(__VA_ARGS__, 1)

/* ---- Retry loops ----------------------------------------------------------------------------- */
/* They are inline so that no frame of the library lies between a body and its caller. */

/** The body of a transaction. It returns TM_OK to commit, and any other status to abort. */
typedef tm_status (*tm_body)(tm_tx *tx, void *arg);

/* Aborts a transaction, and first any that its body has left open inside it. */
static inline __attribute__((unused)) void tm_abort_with_inner_(tm_tx *tx) {
    while (tm_abort(tx) == TM_ERR_INNER_OPEN) {
        tm_abort(tm_current());
    }
}

/** Ends a transaction whose body returned `status`: commits it after TM_OK, and else aborts it.
 * Returns TM_CONFLICT exactly when this transaction should run again. */
TM_INLINE_ tm_status tm_finish(tm_tx *tx, tm_status status) {
    tm_status own;
    if (TM_LIKELY_(status == TM_OK)) {
        status = tm_commit(tx);
        if (TM_LIKELY_(status != TM_ERR_INNER_OPEN)) {
            return status;
        }
    }
    /* The transaction knows best: the body may be passing up what an inner one was told. */
    own = tm_check(tx);
    tm_abort_with_inner_(tx);
    return own != TM_OK ? own : status;
}

/** Runs `body` as a transaction, again after each conflict. Returns TM_OK once it has committed,
 * or else the status that aborted it. */
TM_INLINE_ tm_status tm_atomically(tm_body body, void *arg) {
    tm_status status;
    if (!body) {
        return TM_ERR_NULL_ADDRESS;
    }
    do {
        tm_tx *tx = tm_start();
        status = tx ? tm_finish(tx, body(tx, arg)) : tm_last_error();
    } while (status == TM_CONFLICT);
    return status;
}

/** Runs `first`. If that retries, discards its writes and runs `second`. If that retries too, the
 * transaction sleeps until anything that either has read changes. */
TM_INLINE_ tm_status tm_or_else(tm_tx *tx, tm_body first, tm_body second, void *arg) {
    tm_status status = first && second ? tm_check(tx) : TM_ERR_NULL_ADDRESS;
    if (status != TM_OK) {
        return status;
    }
    do {
        tm_tx *alternative = tm_start_alternative(tx);
        status = alternative ? tm_finish(alternative, first(alternative, arg)) : tm_last_error();
    } while (status == TM_CONFLICT);
    return status == TM_RETRY ? tm_atomically(second, arg) : status;
}

/* ---- The block macro ------------------------------------------------------------------------- */

TM_INLINE_ void tm_leave_block_(tm_tx **open) {
    if (*open) {
        tm_abort_with_inner_(*open);
    }
}

/** A transaction as a block, which runs again after each conflict:
 *
 *     tm_status status = TM_ATOMICALLY(tx) {
 *         TM_SET(tx, &counter, TM_GET(tx, &counter) + 1);
 *     } TM_DONE;
 *
 * Its value is as for tm_atomically. Leaving it by return, break, continue or goto aborts the
 * transaction. Local variables keep what an earlier attempt assigned to them. */
#define TM_ATOMICALLY(tx)                                                                          \
    __extension__({                                                                                \
        __label__ tm_again_, tm_out_;                                                              \
        TM_QUIET_SHADOW_(tm_status tm_status_;                                                     \
                         tm_tx *tm_open_ __attribute__((cleanup(tm_leave_block_))) = NULL;)        \
    tm_again_:                                                                                     \
        tm_open_ = tm_start();                                                                     \
        tm_status_ = tm_open_ ? TM_OK : tm_last_error();                                           \
        if (tm_open_) {                                                                            \
            TM_QUIET_SHADOW_(tm_tx *const tx __attribute__((unused)) = tm_open_;)

#define TM_DONE                                                                                    \
            goto tm_out_;                                                                          \
        }                                                                                          \
    tm_out_:                                                                                       \
        if (tm_open_) {                                                                            \
            tm_status_ = tm_finish(tm_open_, tm_status_);                                          \
            tm_open_ = NULL;                                                                       \
        }                                                                                          \
        if (tm_status_ == TM_CONFLICT) {                                                           \
            goto tm_again_;                                                                        \
        }                                                                                          \
        tm_status_;                                                                                \
    })

/** In a block: evaluates a tm_status, and leaves the block with it unless it is TM_OK. */
#define TM_TRY(...) TM_TRY_(TM_FRESH_(tm_tried_), (__VA_ARGS__))

/** In a block: the value of `*addr`, whatever its type. Each argument is evaluated once. */
#define TM_GET(tx, addr) TM_GET_(TM_FRESH_(tm_at_), TM_FRESH_(tm_box_), tx, addr)

/** In a block: assigns to `*addr`, whatever its type. Each argument is evaluated once. */
#define TM_SET(tx, addr, ...) TM_SET_(TM_FRESH_(tm_at_), TM_FRESH_(tm_box_), tx, addr, (__VA_ARGS__))

#define TM_TRY_(tried, status)                                                                     \
    __extension__({                                                                                \
        tm_status tried = status;                                                                  \
        if (!TM_LIKELY_(tried == TM_OK)) {                                                         \
            tm_status_ = tried;                                                                    \
            goto tm_out_;                                                                          \
        }                                                                                          \
        (void)0;                                                                                   \
    })

#define TM_GET_(at, box, tx, addr)                                                                 \
    __extension__({                                                                                \
        TM_AUTO_ at = (addr);                                                                      \
        TM_BOX_(*at) box = {0};                                                                    \
        TM_TRY(TM_IS_WHOLE_(*at) ? tm_get_(tx, at, &box)                                           \
                                 : tm_read_bytes(tx, at, &box, sizeof *at));                       \
        box.tm_value_;                                                                             \
    })

#define TM_SET_(at, box, tx, addr, value)                                                          \
    __extension__({                                                                                \
        TM_AUTO_ at = (addr);                                                                      \
        TM_BOX_(*at) box = {0};                                                                    \
        box.tm_value_ = value;                                                                     \
        TM_TRY(TM_IS_WHOLE_(*at) ? tm_set_(tx, at, &box)                                           \
                                 : tm_write_bytes(tx, at, &box, sizeof *at));                      \
    })

/* A constant, so that even without optimization GCC sees no word access to a smaller object. */
#define TM_IS_WHOLE_(object) (sizeof(object) == sizeof(tm_word) && __alignof__(object) >= sizeof(object))

#define TM_BOX_(object) union { tm_word tm_word_; __typeof__(object) tm_value_; }

/* A name of its own for each use, since these macros nest. */
#define TM_FRESH_(stem) TM_JOIN_(stem, __COUNTER__)
#define TM_JOIN_(stem, number) TM_PASTE_(stem, number)
#define TM_PASTE_(stem, number) stem##number

/* Blocks nest, so their variables hide each other. */
#define TM_QUIET_SHADOW_(...)                                                                      \
    _Pragma("GCC diagnostic push") _Pragma("GCC diagnostic ignored \"-Wshadow\"")                  \
    __VA_ARGS__ _Pragma("GCC diagnostic pop")

TM_INLINE_ tm_status tm_get_(tm_tx *tx, const void *addr, void *box) {
    tm_any_word_ *value = TM_CAST_(tm_any_word_ *, box);
    tm_word word = 0;
    tm_status status = tm_read(tx, TM_CAST_(const tm_word *, addr), &word);
    *value = word;
    return status;
}

TM_INLINE_ tm_status tm_set_(tm_tx *tx, void *addr, const void *box) {
    const tm_any_word_ *value = TM_CAST_(const tm_any_word_ *, box);
    return tm_write(tx, TM_CAST_(tm_word *, addr), *value);
}

#endif /* JUNGLE_STM_INLINE_H */
