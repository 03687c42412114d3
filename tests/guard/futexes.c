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
