// Blocking, alternatives, cancelling, actions, irrevocability and the conflict report.
#include "common.hpp"

using jungle::atomically;
using jungle::transaction;
using namespace std::chrono_literals;

static tm_word x, y, z;

static auto take(tm_word &word) {
    return [&word](transaction &tx) {
        const tm_word value = tx.read(word);
        tx.write(word, 0);
        if (value == 0) {
            tx.retry();
        }
        return value;
    };
}

TEST(retry_waits_for_a_write, ENGINES) {
    static tm_word attempts;
    std::thread waiter([] {
        const tm_word value = atomically([](auto &tx) {
            __atomic_add_fetch(&attempts, 1, __ATOMIC_RELEASE);
            return take(x)(tx);
        });
        CHECK_EQ(value, 7);
    });
    await_count(&attempts, 1);
    jungle::nt::write(x, 7);
    waiter.join();
}

TEST(retry_for_times_out_the_whole_transaction, ENGINES) {
    const auto began = std::chrono::steady_clock::now();
    thrown_from<jungle::timeout>([](auto &outer) {
        outer.write(y, outer.read(x) + 1);
        thrown_from<jungle::timeout>([](auto &inner) { inner.retry_for(20ms); });
    });
    CHECK(std::chrono::steady_clock::now() - began >= 20ms);
    CHECK_EQ(y, 0);
    thrown_from<jungle::timeout>([](auto &tx) {
        tx.read(x);
        tx.retry_for(-1.5s);
    });
}

TEST(the_longest_timeout_does_not_wrap, SC) {
    std::thread writer([] {
        sleep_ms(20);
        jungle::nt::write(x, 1);
    });
    atomically([](auto &tx) {
        if (!tx.read(x)) {
            tx.retry_for(std::chrono::hours::max());
        }
    });
    writer.join();
}

TEST(a_retry_that_read_nothing_throws, ENGINES) {
    const auto error = thrown_from<jungle::error>([](auto &tx) { tx.retry(); });
    CHECK_STATUS(error.status(), TM_ERR_EMPTY_RETRY);
}

TEST(or_else_takes_the_first_that_does_not_retry, ENGINES) {
    const auto any = [](auto &tx) { return tx.or_else(take(x), take(y), [](auto &) { return 9; }); };
    x = 1;
    y = 2;
    CHECK_EQ(atomically(any), 1);
    CHECK_EQ(atomically(any), 2);
    CHECK_EQ(atomically(any), 9);
}

TEST(or_else_survives_a_swallowed_retry, ENGINES) {
    const auto stubborn = [](auto &tx) {
        tx.write(x, 1);
        thrown_from<jungle::restart>([](auto &inner) { inner.retry(); });
    };
    atomically([&](auto &tx) { tx.or_else(stubborn, [](auto &other) { other.write(y, 2); }); });
    CHECK(x == 0 && y == 2);
}

TEST(or_else_sleeps_on_all_alternatives, ENGINES) {
    for (tm_word *word : {&x, &y, &z}) {
        std::thread writer([word] {
            sleep_ms(10);
            jungle::nt::write(*word, 5);
        });
        const auto two = [](auto &tx) { return tx.or_else(take(x), take(y)); };
        CHECK_EQ(atomically([&](auto &tx) { return tx.or_else(two, take(z)); }), 5);
        writer.join();
    }
}

TEST(cancel_carries_a_value_even_if_swallowed, ENGINES) {
    using reason = jungle::cancelled_with<std::string>;
    const auto cancel = [](auto &tx) {
        tx.write(x, 1);
        tx.cancel(std::string("why"));
    };
    CHECK(thrown_from<reason>(cancel).value() == "why");
    const auto swallow = [&](auto &tx) { thrown_by<reason>([&] { cancel(tx); }); };
    CHECK(thrown_from<reason>(swallow).value() == "why");
    CHECK_STATUS(thrown_from<jungle::cancelled>([](auto &tx) { tx.cancel(); }).status(),
                 TM_CANCELLED);
    const auto from_c = [](auto &tx) { tm_cancel(tx.native_handle(), 42); };
    CHECK_EQ(thrown_from<jungle::cancelled_with<tm_word>>(from_c).value(), 42);
    atomically([&](auto &tx) {
        tx.write(y, 2);
        thrown_from<reason>(cancel);
    });
    CHECK(x == 0 && y == 2);
}

TEST(actions_run_once_and_are_destroyed, ENGINES) {
    std::string log;
    const auto note = [&log](const char *text) {
        return [&log, held = tracked(text)] { log += held.text; };
    };
    atomically([&](auto &tx) {
        tx.on_commit(note("a"));
        tx.on_abort(note("!"));
        thrown_from<int>([&](auto &inner) {
            inner.on_commit(note("!"));
            inner.on_abort(note("1"));
            inner.on_abort(note("2"));
            throw 0;
        });
        atomically([&](auto &inner) { inner.on_commit(note("b")); });
        tx.on_commit([moved = std::make_unique<tm_word>(3)] { add_atomically(&x, *moved); });
        CHECK(log == "21");
    });
    CHECK(log == "21ab" && x == 3 && tracked::alive == 0);
}

TEST(an_exception_from_an_action_is_thrown_afterwards, ENGINES) {
    bool later_ran = false;
    const auto after_commit = thrown_from<jungle::action_error>([&](auto &tx) {
        tx.write(x, 1);
        atomically([](auto &inner) { inner.on_commit([] { throw 5; }); });
        tx.on_commit([&] { later_ran = true; });
    });
    CHECK(after_commit.committed() && later_ran && x == 1);
    CHECK_EQ(thrown_by<int>([&] { after_commit.rethrow_nested(); }), 5);

    const auto after_abort = thrown_from<jungle::action_error>([](auto &tx) {
        tx.write(x, 2);
        tx.on_abort([] { throw 6; });
        tx.cancel();
    });
    CHECK(!after_abort.committed() && x == 1 && !tm_current());
}

TEST(irrevocable_runs_once_and_still_buffers, ENGINES) {
    thrown_from<int>([](auto &tx) {
        tx.irrevocable();
        tx.write(x, 1);
        CHECK_EQ(x, 0);
        throw 0;
    });
    const auto error = thrown_from<jungle::error>([](auto &tx) {
        tx.read(x);
        tx.irrevocable();
        tx.retry();
    });
    CHECK_STATUS(error.status(), TM_ERR_IRREVOCABLE);
    CHECK(x == 0 && jungle::stats().irrevocable == 2);
}

TEST(the_report_names_transactions_and_objects, SC) {
    CHECK(jungle::conflict_report() == "no conflicts\n");
    jungle::label(x, "hot");
    const auto conflict_twice = [](const std::string &name) {
        int attempts = 0;
        atomically([&](auto &tx) {
            tx.name(name);
            tx.write(y, tx.read(x));
            if (++attempts <= 2) {
                spoil(x);
            }
        });
    };
    conflict_twice("copy");
    const std::string report = jungle::conflict_report();
    CHECK(report.find("copy: 2 conflicts") == 0 && report.find("2  hot") != std::string::npos);
    CHECK(report.back() == '\n');
    jungle::reset_conflict_report();
    jungle::track_conflicts();
    conflict_twice("");
    CHECK(jungle::conflict_report().find("(unnamed): 2 conflicts") == 0);
}
