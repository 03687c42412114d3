// C++: exceptions, new and delete, and synchronized blocks.
#include "check.h"

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <dlfcn.h>
#include <exception>
#include <new>
#include <stdexcept>
#include <unistd.h>

long a, b, news, deletes, destructions;

// The build also makes a program without these, in which the runtime defers each delete.
#ifndef DEFAULT_NEW
#pragma GCC diagnostic ignored "-Wmismatched-new-delete"
extern "C" {
// Under their mangled names, so that GCC does not make transactional clones of them.
void *counted_new(size_t size) __asm__("_Znwm");
void counted_delete(void *block) __asm__("_ZdlPv");

void *counted_new(size_t size) {
    void *block = malloc(size);
    if (!block)
        throw std::bad_alloc();
    count(&news);
    return block;
}

void counted_delete(void *block) {
    count(&deletes);
    free(block);
}
}
#endif

struct Failure {
    long code, *detail;
    SAFE explicit Failure(long value) : code(value), detail(new long(value)) {
        if (value < 0)
            throw 7;
    }
    Failure(const Failure &) = delete;
    SAFE ~Failure() {
        CHECK_EQ(*detail, code);
        delete detail;
        count(&destructions);
    }
};

PURE static void check_no_exception() {
    CHECK(std::uncaught_exceptions() == 0 && !std::current_exception());
}

static void check_nothing_is_left() {
    check_no_exception();
    CHECK_EQ(news, deletes);
}

static void throw_out(int) {
    for (int i = 0; i < rounds / 4; i++) {
        try {
            __transaction_atomic {
                check_no_exception();
                long code = ++b;
                a++;
                maybe_yield();
                throw Failure(code);
            }
        } catch (const Failure &failure) {
            CHECK(failure.code > i && *failure.detail == failure.code);
        }
    }
    check_no_exception();
}

TEST(an_exception_leaves_and_commits, THREADS) {
    run_threads(throw_out);
    CHECK(a == thread_count * (rounds / 4) && a == b && destructions == a);
    check_nothing_is_left();
}

TEST(a_standard_exception_keeps_its_message, LIBITM) {
    try {
        atomic_commit {
            a++;
            throw std::out_of_range("too far");
        }
    } catch (const std::logic_error &error) {
        printf("%s %ld\n", error.what(), a);
        CHECK(strcmp(error.what(), "too far") == 0 && a == 1);
    }
}

// GCC 12 crashes on a handler for a particular type inside a transaction.
SAFE static void catch_inside(long value) {
    try {
        try {
            throw Failure(value);
        } catch (...) {
            a += value;
            maybe_yield();
            throw;
        }
    } catch (...) {
        b += value;
    }
}

static void catch_repeatedly(int) {
    for (int i = 0; i < rounds / 4; i++) {
        __transaction_atomic {
            catch_inside(1);
            maybe_yield();
            if (i % 2)
                __transaction_cancel;
        }
    }
    check_no_exception();
}

TEST(exceptions_are_caught_and_rethrown_inside, THREADS) {
    run_threads(catch_repeatedly);
    CHECK_EQ(a, thread_count * (rounds / 8));
    CHECK_EQ(b, a);
    CHECK_EQ(destructions, a);
    check_nothing_is_left();
}

TEST(a_constructor_of_an_exception_throws, 0) {
    try {
        __transaction_atomic { a++, throw Failure(-1); }
    } catch (int seven) {
        b = seven;
    }
    CHECK(a == 1 && b == 7 && destructions == 0);
}

// Conflicts on the first attempt that gets here.
SAFE static void conflict() {
    a = contested;
    interfere(1);
    b = yes;
}

struct ConflictsWhenDestroyed {
    SAFE ~ConflictsWhenDestroyed() { conflict(); }
};

enum Moment { CONSTRUCTING, UNWINDING, HANDLING, COMMITTING, MOMENTS };

SAFE static long code_at(Moment moment) {
    if (moment == CONSTRUCTING)
        conflict();
    return 5;
}

SAFE static void throw_with_conflict(Moment moment) {
    try {
        if (moment == UNWINDING) {
            ConflictsWhenDestroyed guard;
            throw Failure(5);
        }
        throw Failure(code_at(moment));
    } catch (...) {
        if (moment == HANDLING)
            conflict();
        throw;
    }
}

struct Last {
    bool interferes;
    PURE ~Last() {
        if (interferes)
            interfere(1);
    }
};

TEST(a_restart_at_each_moment_of_an_exception, OVERLAP) {
    for (int moment = 0; moment < MOMENTS; moment++) {
        attempts = destructions = 0;
        try {
            __transaction_atomic {
                check_no_exception();
                Last last{moment == COMMITTING};
                a = contested;
                throw_with_conflict(Moment(moment));
            }
        } catch (const Failure &failure) {
            CHECK_EQ(failure.code, 5);
            CHECK_EQ(attempts, 2);
            CHECK_EQ(destructions, 0);
        }
        CHECK_EQ(destructions, 1);
        check_nothing_is_left();
    }
}

SAFE static void rethrow() {
    throw;
}

TEST(an_outer_exception_is_rethrown_by_each_attempt, OVERLAP) {
    try {
        try {
            throw Failure(3);
        } catch (...) {
            __transaction_atomic {
                Last last{true};
                a = contested;
                rethrow();
            }
        }
    } catch (const Failure &failure) {
        CHECK(failure.code == 3 && attempts == 2 && destructions == 0);
    }
    CHECK_EQ(destructions, 1);
    check_nothing_is_left();
}

SAFE static void rethrow_with_conflict() {
    ConflictsWhenDestroyed guard;
    throw;
}

TEST(a_restart_while_an_outer_exception_is_rethrown, OVERLAP) {
    try {
        try {
            throw Failure(3);
        } catch (...) {
            __transaction_atomic { rethrow_with_conflict(); }
        }
    } catch (const Failure &failure) {
        CHECK_EQ(destructions, 0);
        CHECK(failure.code == 3 && attempts == 2);
    }
    CHECK_EQ(destructions, 1);
    check_nothing_is_left();
}

PURE static void throw_from_outside() {
    throw Failure(4);
}

TEST(a_restart_destroys_an_exception_from_pure_code, OVERLAP) {
    try {
        __transaction_atomic {
            Last last{true};
            a = contested;
            throw_from_outside();
        }
    } catch (const Failure &) {
        CHECK(attempts == 2 && destructions == 1);
    }
    CHECK_EQ(destructions, 2);
    check_nothing_is_left();
}

struct Large : Failure {
    char bytes[1 << 16];
    SAFE explicit Large(long value) : Failure(value) {}
};

SAFE static void catch_large() {
    try {
        throw Large(1);
    } catch (...) {
        a++;
    }
}

TEST(cancelled_exceptions_are_freed, 0) {
    size_t before = allocated_bytes();
    for (int i = 0; i < 200; i++) {
        __transaction_atomic {
            catch_large();
            if (i % 2)
                __transaction_cancel;
        }
    }
    CHECK_EQ(a, 100);
    CHECK(allocated_bytes() < before + 16 * sizeof(Large));
    check_nothing_is_left();
}

PURE static void exit_thread() {
    interfere(1);
    if (yes)
        pthread_exit(nullptr);
}

static void exit_in_a_transaction() {
    __transaction_atomic {
        a = contested + 1;
        exit_thread();
    }
}

// glibc unwinds the thread's stack, and ends the program if anything stops that.
TEST(a_thread_exits_from_a_doomed_transaction, OVERLAP) {
    elsewhere(exit_in_a_transaction);
    CHECK(a == 0 && attempts == 1);
    elsewhere(exit_in_a_transaction);
    CHECK_EQ(a, 2);
}

char *bytes;

TEST(a_failed_new_throws_through_the_runtime, OVERLAP) {
    size_t huge = SIZE_MAX / 4 * yes;
    try {
        __transaction_atomic {
            Last last{true};
            a = contested;
            bytes = new char[huge];
        }
    } catch (const std::bad_alloc &) {
        b = 1;
    }
    CHECK(a == 1 && b == 1 && !bytes);
    check_nothing_is_left();
}

extern "C" {
#define CLONE(name) __asm__("_ZGTt" name)
ABI void *new_nothrow(size_t, const std::nothrow_t &) CLONE("nwmRKSt9nothrow_t");
ABI void *new_array_nothrow(size_t, const std::nothrow_t &) CLONE("namRKSt9nothrow_t");
ABI void delete_plain(void *) CLONE("dlPv");
ABI void delete_nothrow(void *, const std::nothrow_t &) CLONE("dlPvRKSt9nothrow_t");
ABI void delete_array_nothrow(void *, const std::nothrow_t &) CLONE("daPvRKSt9nothrow_t");
ABI void delete_sized_nothrow(void *, size_t, const std::nothrow_t &) CLONE("dlPvmRKSt9nothrow_t");
}

long *one, *many;

TEST(every_new_and_delete, 0) {
    one = new long(1), many = new long[9]{2};
    for (int cancels = 1; cancels >= 0; cancels--) {
        __transaction_atomic {
            delete one;
            delete[] many;
            one = new long(3), many = new long[9]{4};
            delete_plain(new_nothrow(8, std::nothrow));
            delete_nothrow(new_nothrow(8, std::nothrow), std::nothrow);
            delete_sized_nothrow(new_nothrow(8, std::nothrow), 8, std::nothrow);
            delete_array_nothrow(new_array_nothrow(8, std::nothrow), std::nothrow);
            CHECK(!new_nothrow(SIZE_MAX / 4, std::nothrow));
            if (cancels)
                __transaction_cancel;
        }
        CHECK(*one == (cancels ? 1 : 3) && many[0] == *one + 1);
    }
    delete one;
    delete[] many;
    check_nothing_is_left();
}

static pthread_t first_to_delete;

static void *delete_block(void *block) {
    __transaction_atomic {
        a++;
        delete static_cast<long *>(block);
    }
    return nullptr;
}

extern "C" void on_load() {
    first_to_delete = spawn(delete_block, new long);
    await(&a, 1);
    usleep(50000);
    delete_block(new long);
}

// The first delete asks the loader whose operator it is.
TEST(a_library_constructor_deletes_beside_another_thread, 0) {
    alarm(30);
    // So does the first transaction, which looks for other copies of Jungle.
    __transaction_atomic { b++; }
    CHECK(dlopen("libconstructor.so", RTLD_NOW));
    pthread_join(first_to_delete, nullptr);
    CHECK_EQ(a, 2);
    check_nothing_is_left();
}

struct Shape {
    virtual long sides() const transaction_safe = 0;
    virtual ~Shape() transaction_safe {}
} *shape;

template <long N> struct Polygon : Shape {
    long sides() const transaction_safe override { return N; }
};

static void replace_shapes(int) {
    for (int i = 0; i < rounds; i++) {
        atomic_noexcept {
            a += shape->sides();
            maybe_yield();
            Shape *old = shape;
            shape = old->sides() == 3 ? static_cast<Shape *>(new Polygon<4>) : new Polygon<3>;
            delete old;
            maybe_yield();
        }
        synchronized {
            char text[32];
            snprintf(text, sizeof text, "%ld", b + 1);
            b = atol(text);
        }
    }
}

TEST(virtual_calls_and_synchronized_blocks, LIBITM | THREADS) {
    shape = new Polygon<3>;
    run_threads(replace_shapes);
    CHECK(b == thread_count * rounds && 2 * a == 7 * b);
    printf("%ld\n", a);
}
