/* Jungle's C API, with a bare retry loop. A conflict is a status, which the body passes up. */
#include <jungle_stm.h>

typedef tm_tx *tx_handle;

#define JUNGLE_CONFLICT ((word)-1)
#define TX_FAILED(result) __builtin_expect((result) == JUNGLE_CONFLICT, 0)

__attribute__((cold)) static inline void expect_conflict(tm_status status) {
    if (status != TM_CONFLICT)
        bench_fail("%s", tm_strerror(status));
}

#define JUNGLE_TRY(call)                                                                           \
    do {                                                                                           \
        tm_status call_status = (call);                                                            \
        if (__builtin_expect(call_status != TM_OK, 0)) {                                           \
            expect_conflict(call_status);                                                          \
            return JUNGLE_CONFLICT;                                                                \
        }                                                                                          \
    } while (0)

#define TX_RUN(result, call)                                                                       \
    for (;;) {                                                                                     \
        tx_handle tx = tm_start();                                                                 \
        (result) = (call);                                                                         \
        if (TX_FAILED(result)) {                                                                   \
            tm_abort(tx);                                                                          \
            continue;                                                                              \
        }                                                                                          \
        tm_status commit_status = tm_commit(tx);                                                   \
        if (commit_status == TM_OK)                                                                \
            break;                                                                                 \
        expect_conflict(commit_status);                                                            \
    }

#define TX_READ(tx, address)                                                                       \
    ({                                                                                             \
        tm_word value_read;                                                                        \
        JUNGLE_TRY(tm_read(tx, address, &value_read));                                             \
        value_read;                                                                                \
    })
#define TX_WRITE(tx, address, value) JUNGLE_TRY(tm_write(tx, address, value))
#define TX_MALLOC(tx, bytes) tm_malloc(tx, bytes)
#define TX_FREE(tx, address, bytes) JUNGLE_TRY(tm_free(tx, address))
