// Automatic Mutual Exclusion.
#include "common.hpp"

#include <vector>

namespace ame = jungle::ame;
using jungle::transaction;
using namespace std::chrono_literals;

static long turn, gate;

// Waits for each of its turns, takes it, and logs it outside the transaction. A player has two turns
// in a row, or taking steps in order of arrival would be enough, and nobody would ever wait.
static ame::next play(long player, std::vector<long> &log) {
    return ame::yield([player, &log](transaction &tx) {
        const long now = tx.read(turn);
        ame::block_until(tx, now / 2 % 2 == player);
        tx.write(turn, now + 1);
        return ame::unprotected([now, player, &log] {
            log.push_back(now);
            return log.size() < 100 ? play(player, log) : ame::done();
        });
    });
}

TEST(lambdas_are_fragments_and_unprotected_code, ENGINES | RANDOM) {
    std::vector<long> logs[2];
    ame::run([&](auto &) {
        ame::async([&](auto &) { return play(1, logs[1]); });
        return play(0, logs[0]);
    });
    CHECK_EQ(turn, 200);
    for (long position = 0; position < 200; ++position) {
        CHECK_EQ(logs[position / 2 % 2].at(position / 4 * 2 + position % 2), position);
    }
}

TEST(a_call_of_a_fragment_that_blocks_is_destroyed_unstarted, ENGINES) {
    const auto creator = [](transaction &tx) {
        ame::async([held = std::make_unique<tracked>()](transaction &call) {
            call.update(turn, [](long count) { return count + 1; });
        });
        try {
            ame::block_until(tx, tx.read(gate));
        } catch (...) {
            // Swallowing the signal does not let the fragment commit.
        }
    };
    ame::options one_thread;
    one_thread.threads = 1;
    ame::run(
        [&](auto &) {
            ame::async(creator);
            ame::async([](auto &tx) { tx.write(gate, 1); });
        },
        one_thread);
    CHECK_EQ(turn, 1);
    CHECK_EQ(tracked::alive, 0);
}

TEST(an_exception_aborts_its_fragment_and_reaches_the_caller, ENGINES) {
    const auto in_fragment = [](auto &) {
        ame::async([](auto &tx) {
            tx.write(turn, 1);
            tx.cancel(std::string("why"));
        });
    };
    using cancelled = jungle::cancelled_with<std::string>;
    CHECK(thrown_by<cancelled>([&] { ame::run(in_fragment); }).value() == "why");
    CHECK_EQ(turn, 0);

    const auto in_unprotected = [](auto &tx) {
        tx.write(turn, 2);
        return ame::unprotected([] { throw 7; });
    };
    CHECK_EQ(thrown_by<int>([&] { ame::run(in_unprotected); }), 7);
    CHECK_EQ(turn, 2);
}

TEST(deadlocks_timeouts_and_misuse_are_exceptions, ENGINES) {
    const auto stuck = [](auto &) {
        ame::async("stuck", [held = tracked()](auto &tx) { ame::block_until(tx, tx.read(gate)); });
    };
    const std::string message = thrown_by<ame::deadlock>([&] { ame::run(stuck); }).what();
    CHECK(message.find("blocked: stuck;") != std::string::npos);

    thrown_by<jungle::timeout>([] {
        ame::run([](auto &tx) {
            tx.read(gate);
            tx.retry_for(1ms);
        });
    });
    const auto outside = [] { ame::async([held = tracked()](auto &) {}); };
    CHECK_STATUS(thrown_by<jungle::error>(outside).status(), TM_ERR_NO_METHOD);
    CHECK_EQ(tracked::alive, 0);
}
