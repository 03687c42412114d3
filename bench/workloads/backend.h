/* Includes the back-end header that BENCH_BACKEND names, fills in what it left out, and defines
 * the words that workloads are written in. bench/README.md lists what a back end defines.
 *
 * A transaction's body is a TX_FUNCTION that takes `tx` first and returns a word. Results travel in
 * return values only, because -fgnu-tm would instrument a store through an out-parameter. */
#ifndef BENCH_BACKEND_H
#define BENCH_BACKEND_H

#include "../harness/harness.h"

#include BENCH_BACKEND

#ifndef TX_ATTRIBUTES
#define TX_ATTRIBUTES
#endif
#ifndef TX_FAILED
#define TX_FAILED(result) 0
#endif
#ifndef TX_RUN_READ_ONLY
#define TX_RUN_READ_ONLY TX_RUN
#endif
#ifndef BACKEND_INIT
#define BACKEND_INIT()
#endif
#ifndef BACKEND_THREAD_BEGIN
#define BACKEND_THREAD_BEGIN()
#endif
#ifndef BACKEND_THREAD_END
#define BACKEND_THREAD_END()
#endif
#ifndef BACKEND_IDENTIFY
#define BACKEND_IDENTIFY() ""
#endif

#define TX_FUNCTION TX_ATTRIBUTES static inline word
#define TX_PARAMETER tx_handle tx __attribute__((unused))

/* Each of these may return from the TX_FUNCTION that it stands in. */
#define READ(place) TX_READ(tx, &(place))
#define WRITE(place, value)                                                                        \
    do {                                                                                           \
        word value_to_write = (word)(value);                                                       \
        TX_WRITE(tx, &(place), value_to_write);                                                    \
    } while (0)
#define CALL(call)                                                                                 \
    ({                                                                                             \
        word call_result = (call);                                                                 \
        if (TX_FAILED(call_result))                                                                \
            return call_result;                                                                    \
        call_result;                                                                               \
    })

static void backend_init(void) {
    BACKEND_INIT();
}

static void backend_thread_begin(void) {
    BACKEND_THREAD_BEGIN();
}

static void backend_thread_end(void) {
    BACKEND_THREAD_END();
}

static const char *backend_identify(void) {
    return BACKEND_IDENTIFY();
}

static const struct backend chosen_backend = {backend_init, backend_thread_begin,
                                              backend_thread_end, backend_identify};

#endif
