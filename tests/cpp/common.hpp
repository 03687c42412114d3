// What the C++ tests share.
#pragma once

#include "harness.h"

#include <jungle_stm.hpp>

#include <string>
#include <thread>

// Runs `call`, which must throw an `Exception`, and returns that.
template <class Exception, class Call> Exception thrown_by(Call call) {
    try {
        call();
    } catch (const Exception &exception) {
        return exception;
    }
    FAIL("nothing was thrown");
}

// Runs `body` as a transaction, which must throw an `Exception`, and returns that.
template <class Exception, class Body> Exception thrown_from(Body body) {
    return thrown_by<Exception>([&] { jungle::atomically(body); });
}

// Makes a transaction that has read `word` fail at its next read of it.
inline void spoil(tm_word &word) { write_elsewhere(&word, plain_load(&word) + 1); }

// Counts the objects that are alive.
struct tracked {
    static inline int alive = 0;
    std::string text;

    explicit tracked(std::string content = "") : text(std::move(content)) { ++alive; }
    tracked(const tracked &other) : text(other.text) { ++alive; }
    ~tracked() { --alive; }
};
