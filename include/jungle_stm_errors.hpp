// The exceptions of <jungle_stm.hpp>, which includes this file.
#ifndef JUNGLE_STM_ERRORS_HPP
#define JUNGLE_STM_ERRORS_HPP

#include "jungle_stm.h"

#include <exception>
#include <stdexcept>
#include <utility>

namespace jungle {

/// A call failed. `what()` names the cause and the way out.
class error : public std::runtime_error {
public:
    explicit error(tm_status status) : error(status, tm_strerror(status)) {}
    error(tm_status status, const char *message) : std::runtime_error(message), status_(status) {}

    /// The status of the C call, such as `TM_ERR_PRIVATE`.
    tm_status status() const noexcept { return status_; }

private:
    tm_status status_;
};

/// `transaction::retry_for` ran out of time. The whole transaction is aborted.
class timeout : public error {
public:
    timeout() : error(TM_TIMEOUT) {}
};

/// The transaction was cancelled.
class cancelled : public error {
public:
    cancelled() : error(TM_CANCELLED) {}
};

/// The transaction was cancelled with a value. That of `tm_cancel` is a `tm_word`.
template <class T> class cancelled_with : public cancelled {
public:
    explicit cancelled_with(T value) : value_(std::move(value)) {}

    T &value() noexcept { return value_; }
    const T &value() const noexcept { return value_; }

private:
    T value_;
};

/// An action threw the nested exception. The other actions have run all the same.
class action_error : public std::runtime_error, public std::nested_exception {
public:
    explicit action_error(bool committed)
        : std::runtime_error(committed ? "the transaction committed, and then an action threw"
                                       : "the transaction aborted, and then an action threw"),
          committed_(committed) {}

    /// Whether the transaction had committed.
    bool committed() const noexcept { return committed_; }

private:
    bool committed_;
};

/// Unwinds the body of a transaction that must run again or give way to its alternative.
///
/// It is no `std::exception`, so that handlers for those let it pass. It leaves the outermost
/// `atomically` only if that is nested in a transaction of the C interface, whose body should catch
/// it and return its status.
class restart {
public:
    explicit restart(tm_status status) noexcept : status_(status) {}

    /// `TM_CONFLICT`, `TM_OUTER_CONFLICT` or `TM_RETRY`.
    tm_status status() const noexcept { return status_; }

private:
    tm_status status_;
};

namespace detail {

constexpr bool is_restart(tm_status status) noexcept {
    return status == TM_CONFLICT || status == TM_OUTER_CONFLICT || status == TM_RETRY;
}

/// Throws the exception that stands for a status.
[[noreturn, gnu::cold, gnu::noinline]] inline void raise(tm_status status) {
    if (is_restart(status)) {
        throw restart(status);
    }
    if (status == TM_TIMEOUT) {
        throw timeout();
    }
    if (status == TM_CANCELLED) {
        throw cancelled_with<tm_word>(tm_cancel_value());
    }
    throw error(status, status == tm_last_error() ? tm_last_message() : tm_strerror(status));
}

inline void check(tm_status status) {
    if (!TM_LIKELY_(status == TM_OK)) {
        raise(status);
    }
}

/// For the calls that return null on an error.
template <class T> T *check(T *result) {
    if (!TM_LIKELY_(result)) {
        raise(tm_last_error());
    }
    return result;
}

} // namespace detail
} // namespace jungle

#endif // JUNGLE_STM_ERRORS_HPP
