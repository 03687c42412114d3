#include "pause.h"

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static tm_word *page;
static size_t page_size;
static void (*on_trap)(void);
static sem_t trapped, resumed, observed;
static pthread_t victim;

static void handle_fault(int number) {
    (void)number;
    mprotect(page, page_size, PROT_READ | PROT_WRITE);
    on_trap();
}

tm_word *trap_with(void (*handler)(void)) {
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    page = mmap(NULL, page_size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    on_trap = handler;
    /* Only once, so that a real fault still ends the process. */
    struct sigaction action = {.sa_handler = handle_fault, .sa_flags = SA_RESETHAND};
    CHECK_EQ(sigaction(SIGSEGV, &action, NULL), 0);
    return page + 8;
}

static void hold(void) {
    sem_post(&trapped);
    await(&resumed);
}

tm_word *trap(void) {
    sem_init(&trapped, 0, 0);
    sem_init(&resumed, 0, 0);
    return trap_with(hold);
}

void run_until_trapped(task run, void *arg) {
    victim = spawn(run, arg);
    await(&trapped);
}

void resume(void) {
    sem_post(&resumed);
    join(victim);
}

static task observation;

static void observe(void *arg) {
    sem_post(&observed);
    observation(arg);
    sem_post(&observed);
}

bool observe_and_resume(task observer, void *arg) {
    sem_init(&observed, 0, 0);
    observation = observer;
    pthread_t thread = spawn(observe, arg);
    await(&observed);
    bool finished = comes_soon(&observed);
    resume();
    join(thread);
    return finished;
}
