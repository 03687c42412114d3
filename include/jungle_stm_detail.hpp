// Helpers of <jungle_stm.hpp>, which includes this file. Nothing here is for programs.
#ifndef JUNGLE_STM_DETAIL_HPP
#define JUNGLE_STM_DETAIL_HPP

#include "jungle_stm_errors.hpp"

#include <chrono>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>

namespace jungle::detail {

// ---- Values as bytes ----------------------------------------------------------------------------

/// `T`, where it is not to be deduced.
template <class T> using same_t = typename std::enable_if<true, T>::type;

template <class T> constexpr bool is_word = sizeof(T) == sizeof(tm_word) && alignof(T) == sizeof(T);

template <class T> constexpr void require_shareable() {
    static_assert(std::is_trivially_copyable_v<T>,
                  "shared data must be trivially copyable; share a pointer to other objects");
    static_assert(!std::is_array_v<T>, "access an array by its elements, or use std::array");
}

template <class T> const tm_word *word_at(const T &object) noexcept {
    return reinterpret_cast<const tm_word *>(std::addressof(object));
}

template <class T> tm_word *word_at(T &object) noexcept {
    return reinterpret_cast<tm_word *>(std::addressof(object));
}

/// Room for a `T`, which needs no default constructor.
template <class T> struct alignas(T) bytes_of {
    unsigned char bytes[sizeof(T)];

    T value() noexcept { return std::move(*std::launder(reinterpret_cast<T *>(bytes))); }
};

template <class T> T from_word(tm_word word) noexcept {
    bytes_of<T> room;
    std::memcpy(room.bytes, &word, sizeof word);
    return room.value();
}

template <class T> tm_word to_word(const T &value) noexcept {
    require_shareable<T>();
    static_assert(is_word<T>, "this needs an aligned 8-byte type; use a transaction for others");
    tm_word word;
    std::memcpy(&word, std::addressof(value), sizeof word);
    return word;
}

/// Rounded up, and clamped to what the C interface takes.
template <class Rep, class Period>
std::uint64_t nanoseconds(std::chrono::duration<Rep, Period> time) noexcept {
    const long double count = std::chrono::duration<long double, std::nano>(time).count();
    if (!(count > 0)) {
        return 0;
    }
    if (count >= static_cast<long double>(UINT64_MAX)) {
        return UINT64_MAX;
    }
    const auto whole = static_cast<std::uint64_t>(count);
    return static_cast<long double>(whole) < count ? whole + 1 : whole;
}

// ---- Actions ------------------------------------------------------------------------------------
// The library calls them, so their exceptions are caught on this side of it and kept until the call
// that ended the transaction has returned.

/// How many of this thread's actions are registered and not yet done with.
inline thread_local std::size_t open_actions = 0;

/// Where the first exception of an action goes. Null while no `atomically` can throw it.
inline thread_local std::exception_ptr *action_failure = nullptr;

template <class Function> class action {
public:
    explicit action(Function function) : function_(std::move(function)) { ++open_actions; }
    action(const action &) = delete;
    action &operator=(const action &) = delete;
    ~action() { --open_actions; }

    static void discard(void *self) noexcept { delete static_cast<action *>(self); }

    static void run(void *self) noexcept {
        std::exception_ptr *const failure = std::exchange(action_failure, nullptr);
        try {
            static_cast<action *>(self)->function_();
        } catch (...) {
            if (!failure) {
                std::terminate();
            }
            if (!*failure) {
                *failure = std::current_exception();
            }
        }
        discard(self);
        action_failure = failure;
    }

private:
    Function function_;
};

/// As `tm_finish`. Throws `action_error` if an action threw.
[[gnu::noinline]] inline tm_status end_with_actions(tm_tx *handle, tm_status outcome) {
    std::exception_ptr failure;
    std::exception_ptr *const outer = std::exchange(action_failure, &failure);
    const tm_status status = tm_finish(handle, outcome);
    action_failure = outer;
    if (failure) {
        try {
            std::rethrow_exception(failure);
        } catch (...) {
            throw action_error(status == TM_OK);
        }
    }
    return status;
}

template <class T> void destruct(void *object) noexcept { static_cast<T *>(object)->~T(); }

} // namespace jungle::detail

#endif // JUNGLE_STM_DETAIL_HPP
