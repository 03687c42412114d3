/* The program's own handlers and masks. */
#include "guarding.h"

#include <setjmp.h>
#include <sys/syscall.h>

static sigjmp_buf escape;
static void *volatile faulted_at;

static void note_fault(int signal, siginfo_t *info, void *context) {
    (void)signal;
    (void)context;
    faulted_at = info->si_addr;
    siglongjmp(escape, 1);
}

static void handle_faults(int flags) {
    struct sigaction action = {.sa_sigaction = note_fault, .sa_flags = SA_SIGINFO | flags}, old;
    CHECK(sigaction(SIGSEGV, &action, &old) == 0 && old.sa_handler == SIG_DFL);
}

static bool faults(tm_word *word) {
    if (sigsetjmp(escape, 1) == 0) {
        plain_store(word, 1);
        return false;
    }
    CHECK(faulted_at == word);
    return true;
}

static void check_only_real_faults(tm_word *guarded) {
    tm_word *read_only = map_pages(1);
    mprotect(read_only, PAGE, PROT_READ);
    CHECK(faults(read_only) && faults((tm_word *)8) && !faults(guarded));
    check_isolated(guarded);
}

CASE(a_handler_from_before_gets_real_faults) {
    handle_faults(0);
    check_only_real_faults(shared_pages(1));
}

CASE(a_handler_from_after_gets_real_faults) {
    tm_word *guarded = shared_pages(1);
    handle_faults(0);
    check_only_real_faults(guarded);
}

CASE(a_page_that_the_program_protects_faults) {
    tm_word *guarded = shared_pages(1);
    handle_faults(0);
    plain_store(guarded, 5);
    CHECK_EQ(mprotect(guarded, PAGE, PROT_READ), 0);
    CHECK(faults(guarded) && *guarded == 5);
    CHECK_EQ(mprotect(guarded, PAGE, PROT_READ | PROT_WRITE), 0);
    CHECK(is_protected(guarded));
    check_isolated(guarded);
}

CASE(a_store_may_cross_into_a_real_fault) {
    char *pages = shared_pages(2);
    handle_faults(0);
    mprotect(pages + PAGE, PAGE, PROT_NONE);
    if (sigsetjmp(escape, 1) == 0) {
        __asm__ volatile("movq $-1, (%0)" : : "r"(pages + PAGE - 4) : "memory");
        FAIL("no fault");
    }
    CHECK(faulted_at == pages + PAGE && pages[PAGE - 1] == 0);
    check_isolated((tm_word *)pages);
}

static size_t recurse(size_t depth) {
    volatile char frame[512] = {0};
    return depth ? recurse(depth - 1) + frame[0] : 0;
}

CASE(a_stack_overflow_reaches_a_handler_on_its_own_stack) {
    stack_t stack = {.ss_sp = shared_pages(4), .ss_size = 4 * PAGE}, seen;
    CHECK(sigaltstack(&stack, NULL) == 0 && sigaltstack(NULL, &seen) == 0);
    CHECK(seen.ss_sp == stack.ss_sp && seen.ss_size == stack.ss_size);
    handle_faults(SA_ONSTACK);
    if (sigsetjmp(escape, 1) == 0) {
        FAIL("%zu", recurse((size_t)-1));
    }
    CHECK(faulted_at);
}

CASE(dies_of_a_real_fault) {
    bump(shared_pages(1));
    plain_store((tm_word *)8, 1);
}

static void ignore(int signal) { (void)signal; }

CASE(dies_when_a_one_shot_handler_returns) {
    bump(shared_pages(1));
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = ignore, .sa_flags = SA_RESETHAND}, NULL);
    plain_store((tm_word *)8, 1);
}

CASE(dies_of_a_signal_that_was_sent) {
    bump(shared_pages(1));
    raise(SIGSEGV);
}

static tm_word *word;
static sem_t ready, go;

static void store_with_all_blocked(void *unused) {
    (void)unused;
    sigset_t all, seen;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    sem_post(&ready);
    await(&go);
    check_isolated(word);
    pthread_sigmask(SIG_BLOCK, NULL, &seen);
    CHECK(sigismember(&seen, SIGSEGV) && sigismember(&seen, SIGSYS) && sigismember(&seen, SIGINT));
}

CASE(threads_may_block_all_signals) {
    sem_init(&ready, 0, 0);
    sem_init(&go, 0, 0);
    pthread_t early = spawn(store_with_all_blocked, NULL);
    await(&ready);
    word = shared_pages(1);
    sem_post(&go);
    join(early);
    sem_post(&go);
    elsewhere(store_with_all_blocked, NULL);
}

static void store_in_handler(int signal) {
    (void)signal;
    bump(word);
    CHECK(getpid() > 0);
}

CASE(a_handler_may_block_all_signals) {
    struct sigaction action = {.sa_handler = store_in_handler}, seen;
    sigset_t all_but_one;
    sigfillset(&action.sa_mask);
    sigaction(SIGUSR1, &action, NULL);
    word = shared_pages(1);
    sigaction(SIGTRAP, &action, NULL);
    raise(SIGUSR1);
    __asm__ volatile("int3");
    sigprocmask(SIG_BLOCK, &action.sa_mask, NULL);
    raise(SIGUSR1);
    CHECK_EQ(plain_load(word), 2);
    sigfillset(&all_but_one);
    sigdelset(&all_but_one, SIGUSR1);
    sigsuspend(&all_but_one);
    CHECK_EQ(plain_load(word), 3);
    CHECK(sigaction(SIGUSR1, NULL, &seen) == 0 && seen.sa_handler == store_in_handler);
}

static void sleep_soundly(void *unused) {
    (void)unused;
    CHECK_EQ(usleep(300000), 0);
}

CASE(starting_the_guard_interrupts_no_sleep) {
    pthread_t sleeper = spawn(sleep_soundly, NULL);
    sleep_ms(20);
    check_isolated(shared_pages(1));
    join(sleeper);
}

static void set_large_signal_stack(int signal) {
    enum { PAGES = 1024 };
    (void)signal;
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = map_pages(PAGES), .ss_size = PAGES * PAGE}, NULL), 0);
}

static void use_a_megabyte_of_stack(int signal) {
    (void)signal;
    CHECK_EQ(recurse(2048), 0);
}

CASE(a_handler_may_set_a_signal_stack) {
    struct sigaction deep = {.sa_handler = use_a_megabyte_of_stack, .sa_flags = SA_ONSTACK};
    word = shared_pages(1);
    signal(SIGUSR1, set_large_signal_stack);
    sigaction(SIGUSR2, &deep, NULL);
    raise(SIGUSR1);
    raise(SIGUSR2);
    check_isolated(word);
}

enum { SIGCANCEL = 32 };
static tm_word reader, cancelled_at, call_at;

static void note_place(int signal, siginfo_t *info, void *context) {
    (void)signal;
    (void)info;
    plain_store(&cancelled_at, ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP]);
}

static void read_by_own_call(void *file) {
    long result = SYS_read;
    char byte;
    plain_store(&reader, syscall(SYS_gettid));
    __asm__ volatile("lea 1f(%%rip), %%rcx; mov %%rcx, %1; 1: syscall"
                     : "+a"(result), "=m"(call_at)
                     : "D"(*(int *)file), "S"(&byte), "d"(1)
                     : "rcx", "r11", "memory");
    CHECK_EQ(result, 1);
}

/* Since 2.41, glibc cancels a blocked thread only if the signal finds it at glibc's own `syscall`
 * instruction. This stands in for that handler, so that it is checked with any glibc. */
CASE(cancellation_finds_a_blocked_thread_at_its_own_call) {
    int ends[2];
    share(map_pages(1), 1);
    tm_word action[4] = {(tm_word)note_place, SA_SIGINFO | SA_RESTART};
    CHECK(syscall(SYS_rt_sigaction, SIGCANCEL, action, NULL, 8) == 0 && pipe(ends) == 0);
    pthread_t thread = spawn(read_by_own_call, &ends[0]);
    await_count(&call_at, 1);
    for (int tries = 0; plain_load(&cancelled_at) != plain_load(&call_at); tries++) {
        CHECK(tries < 1000);
        CHECK_EQ(syscall(SYS_tgkill, getpid(), plain_load(&reader), SIGCANCEL), 0);
        sleep_ms(2);
    }
    CHECK_EQ(write(ends[1], "", 1), 1);
    join(thread);
}
