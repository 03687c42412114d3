// atomically: values, results, exceptions and nesting.
#include "common.hpp"

#include <array>
#include <cstring>

using jungle::atomically;
using jungle::transaction;

static tm_word x, y;

template <class T> static void round_trip(T first, T second) {
    // Static, so that the padding in the value's word is defined: an engine may compare all of it.
    static struct {
        char before;
        T value;
        char after;
    } shared{'a', first, 'z'};
    const T seen = atomically([&](auto &tx) {
        CHECK(tx.read(shared.value) == first);
        tx.write(shared.value, second);
        CHECK(shared.value == first);
        return tx.read(shared.value);
    });
    CHECK(seen == second && jungle::nt::read(shared.value) == second);
    jungle::nt::write(shared.value, first);
    CHECK(jungle::nt::read_dep(shared.value) == first);
    CHECK(shared.before == 'a' && shared.after == 'z');
}

struct no_default {
    explicit no_default(short number) : parts{number, number, number} {}
    bool operator==(const no_default &other) const { return !std::memcmp(parts, other.parts, 6); }
    short parts[3];
};

TEST(any_trivially_copyable_type, ENGINES) {
    enum class colour : unsigned char { red, green };
    round_trip(false, true);
    round_trip(colour::red, colour::green);
    round_trip<short>(-1, 2);
    round_trip(-1, 2);
    round_trip(-1L, 2L);
    round_trip(0.5f, 1.5f);
    round_trip(0.25, -8.0);
    round_trip(&x, &y);
    round_trip(no_default(1), no_default(2));
    round_trip(std::array<char, 8>{1, 2}, std::array<char, 8>{3, 4, 5, 6, 7, 8, 9, 10});
    round_trip(std::array<long, 5>{1, 2, 3, 4, 5}, std::array<long, 5>{6, 7, 8, 9, 10});
}

TEST(results_of_any_kind, SC) {
    CHECK_EQ(*atomically([](auto &) { return std::make_unique<int>(7); }), 7);
    CHECK(&atomically([](auto &) -> tm_word & { return y; }) == &y);
    CHECK(&atomically("named", [](auto &) -> tm_word & { return y; }) == &y);
    CHECK_EQ(atomically([](auto &tx) { return tx.update(x, [](auto n) { return n + 5; }); }), 5);
    CHECK_EQ(x, 5);
}

TEST(an_exception_aborts_and_propagates, ENGINES) {
    const auto exception = thrown_from<std::logic_error>([](auto &tx) {
        tx.write(x, 1);
        throw std::logic_error("mine");
    });
    CHECK(exception.what() == std::string("mine"));
    CHECK(x == 0 && !tm_current());
    CHECK_EQ(jungle::stats().user_aborts, 1);
}

// Runs a transaction whose first attempt conflicts inside `handle`, which is given the failing read.
template <class Handle> static void conflict_once(Handle handle) {
    int attempts = 0;
    const int result = atomically([&](transaction &tx) {
        const tracked local;
        tx.write(y, tx.read(x));
        if (++attempts == 1) {
            spoil(x);
            handle([&] { tx.read(x); });
        }
        return attempts;
    });
    CHECK(result == 2 && y == x && tracked::alive == 0);
}

TEST(destructors_run_on_a_conflict, SC) {
    conflict_once([](auto read) {
        read();
        FAIL("the read returned");
    });
}

TEST(a_conflict_is_no_std_exception, SC) {
    conflict_once([](auto read) {
        try {
            read();
        } catch (const std::exception &) {
            FAIL("the conflict was caught");
        }
    });
}

TEST(swallowing_a_conflict_does_not_commit, SC) {
    conflict_once([](auto read) {
        try {
            read();
        } catch (...) {
        }
    });
}

TEST(what_a_doomed_body_throws_is_dropped, SC) {
    conflict_once([](auto read) {
        try {
            read();
        } catch (...) {
            throw std::runtime_error("translated");
        }
    });
}

TEST(an_inner_exception_undoes_only_inner_writes, ENGINES) {
    atomically([](auto &outer) {
        outer.write(x, 1);
        thrown_from<int>([](auto &inner) {
            inner.write(x, 2);
            inner.write(y, 2);
            throw 0;
        });
        CHECK_EQ(outer.read(x), 1);
    });
    CHECK(x == 1 && y == 0);
}

TEST(an_outer_conflict_passes_an_inner_catch_all, SC) {
    int outer_runs = 0, inner_runs = 0;
    atomically([&](auto &outer) {
        ++outer_runs;
        outer.write(y, outer.read(x));
        atomically([&](auto &inner) {
            if (++inner_runs == 1) {
                spoil(x);
            }
            try {
                inner.read(x);
            } catch (...) {
                throw std::runtime_error("translated");
            }
        });
    });
    CHECK(outer_runs == 2 && inner_runs == 2 && y == 1);
}

TEST(an_inner_conflict_runs_only_the_inner_body_again, SC) {
    int outer_runs = 0;
    atomically([&](auto &) {
        ++outer_runs;
        int attempts = 0;
        atomically([&](auto &inner) {
            inner.read(x);
            if (++attempts == 1) {
                spoil(x);
            }
            inner.read(x);
        });
        CHECK_EQ(attempts, 2);
    });
    CHECK_EQ(outer_runs, 1);
}

TEST(atomically_nests_in_a_c_transaction, SC) {
    tm_tx *outer = tm_start();
    read_word(outer, &x);
    atomically([](auto &tx) { tx.write(y, 1); });
    spoil(x);
    const auto signal = thrown_from<jungle::restart>([](auto &tx) { tx.read(x); });
    CHECK_STATUS(signal.status(), TM_OUTER_CONFLICT);
    CHECK_STATUS(tm_finish(outer, signal.status()), TM_CONFLICT);
    CHECK_EQ(y, 0);
}

TEST(a_level_left_open_is_an_error_and_is_closed, SC) {
    const auto error = thrown_from<jungle::error>([](auto &tx) {
        tx.write(x, 1);
        tm_start();
    });
    CHECK_STATUS(error.status(), TM_ERR_INNER_OPEN);
    CHECK(x == 0 && !tm_current());
}

TEST(the_block_macro_works_in_cpp, SC) {
    static double real = 1.5;
    thrown_by<int>([] {
        TM_ATOMICALLY(tx) {
            TM_SET(tx, &real, 9.0);
            throw 0;
        } TM_DONE;
    });
    const tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &real, TM_GET(tx, &real) * 2);
    } TM_DONE;
    OK(status);
    CHECK(real == 3.0 && !tm_current());
}

TEST(cancelling_a_thread_unwinds_a_doomed_body, SC | NATIVE) {
    elsewhere(
        [](void *) {
            atomically([](auto &tx) {
                const tracked local;
                tx.write(y, tx.read(x) + 1);
                spoil(x);
                thrown_by<jungle::restart>([&] { tx.read(x); });
                pthread_cancel(pthread_self());
                pthread_testcancel();
            });
            FAIL("the thread went on");
        },
        nullptr);
    CHECK(y == 0 && tracked::alive == 0);
}

TEST(thread_local_destructors_run_transactions, ENGINES) {
    struct farewell {
        ~farewell() {
            atomically([](auto &tx) {
                tx.write(x, tx.read(x) + 1);
                tx.on_commit([] { ++y; });
            });
        }
    };
    for (bool used_before : {false, true}) {
        std::thread([&] {
            thread_local farewell last_words;
            if (used_before) {
                add_atomically(&x, 10);
            }
        }).join();
    }
    CHECK(x == 12 && y == 2);
}
