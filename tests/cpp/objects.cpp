// Allocation, non-transactional updates, privatization and configuration.
#include "common.hpp"

#include <cstring>

using jungle::atomically;
namespace nt = jungle::nt;

struct pair {
    long first, second;
};

TEST(made_objects_live_until_destroyed, ENGINES) {
    static tracked *shared;
    static pair *plain;
    atomically([](auto &tx) {
        tx.write(shared, tx.template make<tracked>("a text that is too long to be stored inline"));
        tx.write(plain, tx.template make<pair>(1L, 2L));
        tx.write(tx.read(plain)->second, 3);
    });
    CHECK(tracked::alive == 1 && plain->first == 1 && plain->second == 3);
    const auto destroy_both = [](auto &tx) {
        tx.destroy(tx.read(shared));
        tx.destroy(tx.read(plain));
        tx.destroy(static_cast<const tracked *>(nullptr));
    };
    thrown_from<jungle::cancelled>([&](auto &tx) {
        destroy_both(tx);
        tx.cancel();
    });
    jungle::collect();
    CHECK_EQ(tracked::alive, 1);
    atomically(destroy_both);
    jungle::collect();
    CHECK_EQ(tracked::alive, 0);
}

TEST(an_abort_destroys_what_was_made, ENGINES) {
    struct alignas(256) wide {
        char byte;
    };
    thrown_from<int>([](jungle::transaction &tx) {
        tx.make<tracked>("a text that is too long to be stored inline");
        tx.destroy(tx.make<tracked>());
        CHECK_EQ(reinterpret_cast<tm_word>(tx.make<wide>()) % 256, 0);
        throw 0;
    });
    jungle::collect();
    CHECK_EQ(tracked::alive, 0);
}

TEST(a_constructor_that_throws_leaks_nothing, SC) {
    struct plain_failure {
        plain_failure() { throw 1; }
    };
    struct rich_failure {
        tracked member;
        rich_failure() { throw 2; }
    };
    atomically([](jungle::transaction &tx) {
        thrown_by<int>([&] { tx.make<plain_failure>(); });
        thrown_by<int>([&] { tx.make<rich_failure>(); });
    });
    jungle::collect();
    CHECK_EQ(tracked::alive, 0);
}

TEST(running_out_of_memory_throws, SC | NATIVE) {
    struct huge {
        char bytes[1UL << 50];
    };
    const auto error = thrown_from<jungle::error>([](jungle::transaction &tx) { tx.make<huge>(); });
    CHECK_STATUS(error.status(), TM_ERR_NO_MEMORY);
}

TEST(atomic_updates_of_typed_words, ENGINES) {
    static long number = 5;
    CHECK_EQ(nt::fetch_add(number, -7), 5);
    CHECK_EQ(nt::exchange(number, 10), -2);
    long expected = 1;
    CHECK(!nt::compare_exchange(number, expected, 20) && expected == 10 && number == 10);
    CHECK(nt::compare_exchange(number, expected, 20) && number == 20);
    const auto error = thrown_from<jungle::error>([](auto &) { nt::write(number, 0); });
    CHECK_STATUS(error.status(), TM_ERR_IN_TRANSACTION);
    CHECK_EQ(number, 20);
}

TEST(the_guard_privatizes_until_it_ends, RECORDS) {
    static tm_word words[4];
    {
        jungle::privatized<tm_word> guard(words, 3);
        guard[2] = 7;
        auto moved = std::move(guard);
        CHECK(moved.size() == 3 && moved.end() == words + 3);
        CHECK(state_of(&words[2]) == TM_STATE_PRIVATE && state_of(&words[3]) == TM_STATE_SHARED);
        std::thread([] {
            const auto error = thrown_from<jungle::error>([](auto &tx) { tx.read(words[2]); });
            CHECK_STATUS(error.status(), TM_ERR_PRIVATE);
            thrown_by<jungle::error>([] { jungle::privatized rival(words[0]); });
        }).join();
        moved = jungle::privatized(words[3]);
        CHECK(state_of(&words[2]) == TM_STATE_SHARED && state_of(&words[3]) == TM_STATE_PRIVATE);
    }
    CHECK(state_of(&words[3]) == TM_STATE_SHARED && nt::read(words[2]) == 7);
    jungle::privatized early(words[0]);
    early.publish();
    CHECK_EQ(state_of(&words[0]), TM_STATE_SHARED);
    const auto too_many = [] { jungle::privatized<tm_word> all(words, SIZE_MAX / 4); };
    CHECK_STATUS(thrown_by<jungle::error>(too_many).status(), TM_ERR_BAD_RANGE);
}

TEST(configuration_throws_with_the_reason, SC) {
    jungle::init("Alpha", "global-lock");
    CHECK(!std::strcmp(jungle::model_name(), "alpha"));
    CHECK(!std::strcmp(jungle::engine_name(), "global-lock"));
    CHECK(!std::strcmp(jungle::guarantee_name(), "opacity"));
    CHECK(!std::strcmp(jungle::version(), tm_version()));
    const auto unknown = thrown_by<jungle::error>([] { jungle::init("arm"); });
    CHECK_STATUS(unknown.status(), TM_ERR_UNKNOWN_NAME);
    CHECK(std::strstr(unknown.what(), "arm") && std::strstr(unknown.what(), "rmo"));
    const auto unwritable = thrown_by<jungle::error>([] { jungle::record_start("missing/file"); });
    CHECK_STATUS(unwritable.status(), TM_ERR_IO);
    jungle::record_stop();
}
