/* New processes and threads, and their stacks. */
#include "guarding.h"

#include <sys/syscall.h>
#include <ucontext.h>

CASE(a_child_gets_its_own_copy) {
    tm_word *word = shared_pages(3);
    add_atomically(word, 1);
    pid_t child = fork();
    if (child == 0) {
        sleep_ms(20);
        CHECK_EQ(*word, 1);
        check_isolated(word);
        _exit(0);
    }
    plain_store(word, 100);
    reap(child);
    CHECK_EQ(*word, 100);
    check_isolated(word);
}

static tm_word *pair;

static void commit_or_fork(int id) {
    if (id > 0) {
        OK(TM_ATOMICALLY(tx) {
            TM_SET(tx, &pair[0], TM_GET(tx, &pair[0]) + 1);
            TM_SET(tx, &pair[PAGE_WORDS], TM_GET(tx, &pair[PAGE_WORDS]) + 1);
        } TM_DONE);
    } else if (random_below(10) == 0) {
        pid_t child = fork();
        if (child == 0) {
            bump(&pair[0]);
            _exit(pair[0] != pair[PAGE_WORDS] + 1);
        }
        reap(child);
    }
}

CASE(a_child_sees_no_half_of_a_commit) {
    pair = shared_pages(2);
    stress(3, commit_or_fork);
}

/* Whoever forks waits for the locks of malloc and of Jungle, whose holders' stores trap. */
static void allocate_or_fork(int id) {
    if (id == 0) {
        commit_or_fork(0);
        return;
    }
    tm_word *block = calloc(1 + random_below(400), sizeof *block);
    share(block, sizeof *block);
    OK(TM_ATOMICALLY(tx) { TM_TRY(tm_free(tx, block)); } TM_DONE);
    tm_collect();
}

CASE(a_fork_may_wait_for_a_thread_that_traps) {
    pair = shared_pages(2);
    stress(4, allocate_or_fork);
}

static void start_threads_or_the_guard(int id) {
    static tm_word unguarded;
    if (id == 0 && !pair) {
        sleep_ms(10);
        __atomic_store_n(&pair, shared_pages(1), __ATOMIC_RELEASE);
    }
    tm_word *word = __atomic_load_n(&pair, __ATOMIC_ACQUIRE);
    elsewhere(bump, word ? word : &unguarded);
}

CASE(the_guard_may_start_while_threads_come_and_go) {
    stress(4, start_threads_or_the_guard);
    check_isolated(pair);
}

CASE(programs_may_be_started) {
    tm_word *word = shared_pages(1);
    CHECK_EQ(WEXITSTATUS(system("exit 3")), 3);
    pid_t child = vfork();
    if (child == 0) {
        plain_store(word, 9);
        execlp("true", "true", (char *)NULL);
        _exit(1);
    }
    reap(child);
    CHECK_EQ(*word, 9);
    check_isolated(word);
}

static void start_a_thread(int signal) {
    (void)signal;
    elsewhere(bump, pair);
}

/* The handler runs as soon as the parent wakes, before vfork has returned. */
CASE(a_handler_may_start_a_thread_during_vfork) {
    pair = shared_pages(1);
    signal(SIGUSR1, start_a_thread);
    pid_t child = vfork();
    if (child == 0) {
        _exit(kill(getppid(), SIGUSR1));
    }
    reap(child);
    CHECK_EQ(*pair, 1);
}

/* What the child of Python's subprocess does before exec, and a system call that writes. */
static int reset_signals_and_store(void) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    bool had_handler = signal(SIGUSR1, SIG_DFL) == start_a_thread;
    for (int number = 1; number < SIGRTMIN; number++) {
        signal(number, SIG_DFL);
    }
    bump(pair);
    return had_handler && getcwd((char *)&pair[1], PAGE - sizeof *pair) ? 0 : 1;
}

CASE(the_child_of_vfork_may_reset_its_signals) {
    sigset_t blocked;
    pair = shared_pages(1);
    signal(SIGUSR1, start_a_thread);
    pid_t child = vfork();
    if (child == 0) {
        _exit(reset_signals_and_store());
    }
    reap(child);
    CHECK(sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGSEGV));
    raise(SIGUSR1);
    CHECK(pair[0] == 2 && *(char *)&pair[1] == '/');
}

CASE(the_child_of_vfork_may_start_programs) {
    pair = shared_pages(1);
    pid_t child = vfork();
    if (child == 0) {
        _exit(WEXITSTATUS(system("exit 3")) != 3);
    }
    reap(child);
    check_isolated(pair);
}

static void *check_word(void *word) {
    check_isolated(word);
    return NULL;
}

CASE(a_guarded_page_may_become_a_stack) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, shared_pages(32), 32 * PAGE);
    CHECK_EQ(pthread_create(&thread, &attributes, check_word, shared_pages(1)), 0);
    join(thread);
}

static void call_the_kernel(void) { syscall(SYS_getpid); }

CASE(stops_at_a_guarded_coroutine_stack) {
    ucontext_t caller, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = map_pages(8), .ss_size = 8 * PAGE};
    coroutine.uc_link = &caller;
    makecontext(&coroutine, call_the_kernel, 0);
    OK(tm_guard(coroutine.uc_stack.ss_sp, 8 * PAGE));
    swapcontext(&caller, &coroutine);
}
