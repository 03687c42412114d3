/* One pthread mutex around plain loads and stores. The smallest example of a back end. */
#include <pthread.h>
#include <stdlib.h>

typedef int tx_handle;

static struct CACHE_ALIGNED {
    pthread_mutex_t mutex;
} global_lock = {PTHREAD_MUTEX_INITIALIZER};

#define TX_RUN(result, call)                                                                       \
    do {                                                                                           \
        tx_handle tx = 0;                                                                          \
        pthread_mutex_lock(&global_lock.mutex);                                                    \
        (result) = (call);                                                                         \
        pthread_mutex_unlock(&global_lock.mutex);                                                  \
    } while (0)

#define TX_READ(tx, address) (*(address))
#define TX_WRITE(tx, address, value) (*(address) = (value))
#define TX_MALLOC(tx, bytes) malloc(bytes)
#define TX_FREE(tx, address, bytes) free(address)
