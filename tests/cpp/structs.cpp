// Objects of several words, while other threads write them.
#include "common.hpp"

#include <array>

using jungle::atomically;

// Wide, so that a thread is often interrupted in the middle of one.
using row = std::array<int, 1001>;

static row shared;

static row filled_with(int value) {
    row fresh;
    fresh.fill(value);
    return fresh;
}

static void overwrite_elsewhere(int value) {
    std::thread([value] { jungle::nt::write(shared, filled_with(value)); }).join();
}

TEST(a_struct_that_was_overwritten_is_not_read_again, RECORDS) {
    int attempts = 0;
    atomically([&](auto &tx) {
        const row first = tx.read(shared);
        if (++attempts == 1) {
            overwrite_elsewhere(5);
        }
        CHECK(tx.read(shared) == first);
    });
    CHECK_EQ(attempts, 2);
}

TEST(a_struct_that_was_overwritten_is_not_written_back, RECORDS) {
    int attempts = 0;
    atomically([&](auto &tx) {
        tx.write(shared, filled_with(tx.read(shared).back() + 1));
        if (++attempts == 1) {
            overwrite_elsewhere(5);
        }
    });
    CHECK(shared == filled_with(6));
}

TEST(structs_stay_whole_under_contention, RECORDS | LOCK | RANDOM) {
    stress(3, [](int id) {
        maybe_yield();
        if (id == 0) {
            return jungle::nt::write(shared, filled_with(static_cast<int>(random_below(1000))));
        }
        atomically([](auto &tx) {
            const row copy = tx.read(shared);
            CHECK(copy == filled_with(copy[0]));
            tx.write(shared, filled_with(copy[0] + 1));
        });
    });
}
