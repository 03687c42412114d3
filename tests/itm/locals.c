/* Variables on the stack, which GCC accesses both through barriers and directly. */
#include "check.h"

#include <string.h>
#include <ucontext.h>
#include <unistd.h>

enum { WORDS = 12 };

struct record {
    long words[WORDS];
};

long shared, sink;

SAFE static void fill(long *words, int length, long value) {
    for (int i = 0; i < length; i++)
        words[i] = value + i;
}

SAFE static struct record make_record(long value) {
    struct record record;
    for (int i = 0; i < WORDS; i++)
        record.words[i] = value + i;
    return record;
}

SAFE static long last_of(struct record record) {
    return record.words[WORDS - 1];
}

SAFE static long use_a_big_frame(long value) {
    long words[512];
    fill(words, 512, value);
    return words[511] + plain_load(&words[1]);
}

static void call_big_frames(int id) {
    for (int i = 0; i < rounds / 10; i++) {
        __transaction_atomic {
            shared++;
            CHECK_EQ(use_a_big_frame(id), 2 * id + 512);
            maybe_yield();
            if (i % 2)
                __transaction_cancel;
        }
    }
}

/* A write-back or an undo of them would overwrite the runtime's own frames. */
TEST(dead_frames_are_left_alone, LIBITM | THREADS) {
    run_threads(call_big_frames);
    CHECK_EQ(shared, thread_count * (rounds / 20));
}

static void mix_accesses(int id) {
    (void)id;
    for (int i = 0; i < rounds; i++) {
        struct record passed = make_record(0);
        escape(&passed);
        __transaction_atomic {
            long seen = shared++;
            struct record returned = make_record(seen);
            CHECK_EQ(returned.words[3], seen + 3);
            passed.words[WORDS - 1] += seen;
            maybe_yield();
            CHECK_EQ(last_of(passed), seen + WORDS - 1);
            memcpy(&passed, &shared, sizeof shared * yes);
            CHECK_EQ(plain_load(&passed.words[0]), seen + 1);
            if (i % 2)
                __transaction_cancel;
        }
        if (i % 2)
            CHECK(passed.words[0] == 0 && passed.words[WORDS - 1] == WORDS - 1);
    }
}

TEST(structures_are_returned_and_passed_by_value, LIBITM | THREADS) {
    run_threads(mix_accesses);
    CHECK_EQ(shared, thread_count * (rounds / 2));
}

__attribute__((noipa)) static void with_array_of(int length) {
    long words[length];
    struct record fixed;
    __transaction_atomic {
        fill(words, length, 1);
        fill(fixed.words, WORDS, 2);
        CHECK(plain_load(&words[length - 1]) == length && last_of(fixed) == WORDS + 1);
    }
}

TEST(frames_of_changing_size, LIBITM) {
    for (int length = 1; length < 10000; length *= 7)
        with_array_of(length);
}

/* Its frame pointer is aligned too, and so at no fixed distance from the end of the frame. */
__attribute__((noipa)) static void with_aligned_array_of(int length) {
    long words[length];
    _Alignas(64) struct record fixed = {{0}};
    __transaction_atomic {
        fill(words, length, 1);
        fill(fixed.words, WORDS, 2);
        CHECK(plain_load(&words[length - 1]) == length && last_of(fixed) == WORDS + 1);
    }
}

TEST(realigned_frames_of_changing_size, LIBITM) {
    for (int length = 1; length < 10000; length *= 7)
        with_aligned_array_of(length);
}

static void run_coroutine(void) {
    mix_accesses(0);
    call_big_frames(0);
}

TEST(transactions_on_a_coroutine, LIBITM) {
    static char stack[1 << 18];
    static ucontext_t outer, inner;
    mix_accesses(0);
    getcontext(&inner);
    inner.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    inner.uc_link = &outer;
    makecontext(&inner, run_coroutine, 0);
    swapcontext(&outer, &inner);
    CHECK_EQ(shared, rounds + rounds / 20);
}

SAFE static void change_and_cancel(long *words) {
    __transaction_atomic {
        fill(words, WORDS, 100);
        use_a_big_frame(0);
        if (yes)
            __transaction_cancel;
    }
}

SAFE static long cancel_below_a_live_frame(void) {
    struct record record;
    fill(record.words, WORDS, 1);
    change_and_cancel(record.words);
    return last_of(record);
}

TEST(an_inner_cancel_restores_the_frames_that_live_on, 0) {
    struct record record;
    __transaction_atomic {
        fill(record.words, WORDS, 2);
        change_and_cancel(record.words);
        sink = cancel_below_a_live_frame();
    }
    CHECK(sink == WORDS && record.words[0] == 2);
}

struct pair {
    long left, right;
};

UNSAFE static void step_unsafely(struct pair *pair) {
    CHECK_EQ(pair->left++, pair->right++);
}

static void (*volatile unknown_step)(struct pair *) = step_unsafely;

static enum { INSTRUMENTED, IRREVOCABLE_AT_ONCE, IRREVOCABLE_LATER } visits;
/* Keeps the visitors from finishing before the owner has begun. */
static long progress;

static void *visit(void *argument) {
    struct pair *pair = argument;
    void (*step)(struct pair *) = unknown_step;
    for (int i = 0; i < rounds; i++) {
        if (i % 16 == 0)
            await(&progress, i);
        if (visits == IRREVOCABLE_AT_ONCE) {
            __transaction_relaxed { step_unsafely(pair); }
        } else if (visits == IRREVOCABLE_LATER) {
            __transaction_relaxed { sink++, step(pair); }
        } else {
            __transaction_atomic { CHECK_EQ(pair->left++, pair->right++); }
        }
        maybe_yield();
    }
    return NULL;
}

static void share_a_local(void) {
    struct pair pair = {0, 0};
    pthread_t threads[8];
    for (int id = 1; id < thread_count; id++)
        threads[id] = spawn(visit, &pair);
    for (int i = 0; i < rounds; i++) {
        __transaction_atomic {
            long seen = pair.left;
            maybe_yield();
            pair.left = seen + 1;
            maybe_yield();
            if (i % 2)
                __transaction_cancel;
            pair.right++;
        }
        count(&progress);
    }
    for (int id = 1; id < thread_count; id++)
        pthread_join(threads[id], NULL);
    CHECK(pair.left == (thread_count - 1) * rounds + rounds / 2 && pair.left == pair.right);
}

TEST(a_local_is_shared_with_other_transactions, LIBITM | THREADS) {
    share_a_local();
}

TEST(a_local_is_shared_with_irrevocable_transactions, LIBITM | THREADS) {
    visits = IRREVOCABLE_AT_ONCE;
    share_a_local();
}

TEST(a_local_is_shared_with_transactions_that_become_irrevocable, THREADS) {
    visits = IRREVOCABLE_LATER;
    share_a_local();
}

static long *target, stage;

static void add_ten(void) {
    __transaction_atomic { *target += 10; }
}

PURE static void let_a_visitor_commit(void) {
    if (count(&attempts) == 1)
        elsewhere(add_ten);
}

TEST(a_visit_between_the_read_and_the_write_of_a_local, OVERLAP) {
    long local = 0;
    escape(target = &local);
    __transaction_atomic {
        long seen = local;
        let_a_visitor_commit();
        local = seen + 1;
    }
    CHECK_EQ(local, 11);
}

PURE static void linger(void) {
    count(&stage);
    usleep(50000);
}

static void *add_ten_slowly(void *unused) {
    __transaction_atomic {
        *target += 10;
        linger();
    }
    return unused;
}

TEST(a_visit_that_began_before_the_first_write_of_a_local, OVERLAP) {
    long local = 0;
    target = &local;
    pthread_t visitor = spawn(add_ten_slowly, NULL);
    await(&stage, 1);
    __transaction_atomic { local++; }
    pthread_join(visitor, NULL);
    CHECK_EQ(local, 11);
}

static void *add_ten_later(void *unused) {
    await(&stage, 1);
    add_ten();
    return unused;
}

TEST(a_visitor_waits_while_a_local_is_uncommitted, 0) {
    long local = 0;
    escape(target = &local);
    pthread_t visitor = spawn(add_ten_later, NULL);
    __transaction_atomic {
        local++;
        linger();
        if (yes)
            __transaction_cancel;
    }
    pthread_join(visitor, NULL);
    CHECK_EQ(local, 10);
}

__attribute__((noipa)) static void write_and_peek(long *word) {
    __transaction_atomic {
        *word = 1;
        CHECK_EQ(plain_load(word), 0);
    }
}

TEST(plain_loads_see_only_committed_values, 0) {
    long in_a_callers_frame = 0;
    write_and_peek(&in_a_callers_frame);
    write_and_peek(&shared);
    CHECK(in_a_callers_frame == 1 && shared == 1);
}
