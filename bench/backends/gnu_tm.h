/* GCC's -fgnu-tm. One binary serves each method of libitm and any preloaded runtime. */
#include <stdlib.h>

/* GCC takes the start of a transaction for a setjmp, and warns about the parameters of an inlined
 * body. They are copies, made afresh in each attempt. */
#pragma GCC diagnostic ignored "-Wclobbered"

typedef int tx_handle;

#define TX_ATTRIBUTES __attribute__((transaction_safe))

#define TX_RUN(result, call)                                                                       \
    __transaction_atomic {                                                                         \
        tx_handle tx = 0;                                                                          \
        (result) = (call);                                                                         \
    }

#define TX_READ(tx, address) (*(address))
#define TX_WRITE(tx, address, value) (*(address) = (value))
#define TX_MALLOC(tx, bytes) malloc(bytes)
#define TX_FREE(tx, address, bytes) free(address)

/* In gnu_tm_probe.c. */
const char *gnu_tm_identify(void);

#define BACKEND_IDENTIFY() gnu_tm_identify()
