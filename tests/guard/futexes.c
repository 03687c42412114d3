/* Semaphores and mutexes whose futexes are not plain private ones. */
#include "guarding.h"

static void await_task(void *semaphore) { await(semaphore); }

CASE(a_sleeper_is_woken_after_its_page_is_guarded) {
    share(map_pages(1), 1);
    sem_t *semaphore = map_pages(1);
    sem_init(semaphore, 1, 0);
    pthread_t sleeper = spawn(await_task, semaphore);
    sleep_ms(30);
    share(semaphore, sizeof *semaphore);
    sem_post(semaphore);
    join(sleeper);
}

static pthread_mutex_t *guarded_mutex(int (*set)(pthread_mutexattr_t *, int), int value) {
    pthread_mutex_t *mutex = map_pages(1);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    CHECK(set(&attributes, value) == 0 && pthread_mutex_init(mutex, &attributes) == 0);
    OK(tm_guard(mutex, sizeof *mutex));
    return mutex;
}

static void lock(void *mutex) { pthread_mutex_lock(mutex); }

CASE(a_robust_mutex_reports_its_dead_owner) {
    pthread_mutex_t *mutex = guarded_mutex(pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST);
    elsewhere(lock, mutex);
    CHECK_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
}

CASE(stops_at_a_priority_inheritance_mutex) {
    pthread_mutex_t *mutex = guarded_mutex(pthread_mutexattr_setprotocol, PTHREAD_PRIO_INHERIT);
    lock(mutex);
    elsewhere(lock, mutex);
}

CASE(a_sleeper_is_woken_after_its_stack_was_refused) {
    sem_t semaphore;
    share(map_pages(1), 1);
    sem_init(&semaphore, 1, 0);
    pthread_t sleeper = spawn(await_task, &semaphore);
    sleep_ms(30);
    CHECK_STATUS(tm_guard(&semaphore, sizeof semaphore), TM_ERR_UNSUPPORTED);
    sem_post(&semaphore);
    CHECK_EQ(pthread_timedjoin_np(sleeper, NULL, &(struct timespec){time(NULL) + 20, 0}), 0);
}

enum { PRIVATE_MUTEXES = 1500 };
static pthread_mutex_t *in_shared_memory, *in_private_memory;
static sem_t has_locked;

static void lock_all_and_exit(void *unused) {
    (void)unused;
    lock(in_shared_memory);
    for (int i = PRIVATE_MUTEXES - 1; i >= 0; i--) {
        lock(&in_private_memory[i]);
    }
    sem_post(&has_locked);
}

/* The next owner of the first mutex in the dying thread's list links it into its own. */
CASE(a_dead_owner_is_reported_for_all_its_mutexes) {
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    in_shared_memory = map_shared_page();
    in_private_memory = calloc(PRIVATE_MUTEXES, sizeof *in_private_memory);
    pthread_mutex_init(in_shared_memory, &robust);
    for (int i = 0; i < PRIVATE_MUTEXES; i++) {
        pthread_mutex_init(&in_private_memory[i], &robust);
    }
    share(map_pages(1), 1);
    sem_init(&has_locked, 0, 0);
    pthread_t owner = spawn(lock_all_and_exit, NULL);
    await(&has_locked);
    CHECK_EQ(pthread_mutex_lock(&in_private_memory[0]), EOWNERDEAD);
    join(owner);
    CHECK_EQ(pthread_mutex_trylock(in_shared_memory), EOWNERDEAD);
}
