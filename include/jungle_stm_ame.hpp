// Automatic Mutual Exclusion for C++. <jungle_stm.hpp> includes this file.
//
//     jungle::ame::run([&](auto &) {
//         jungle::ame::async([&](auto &tx) {
//             jungle::ame::block_until(tx, tx.read(ready));
//             return jungle::ame::unprotected([] { std::puts("ready"); });
//         });
//         jungle::ame::async([&](auto &tx) { tx.write(ready, true); });
//     });
//
// A fragment takes a `transaction &`, and unprotected code takes nothing. Both return either nothing,
// which ends the method, or a `next`. A fragment's `on_commit` and `on_abort` actions must not throw.
#ifndef JUNGLE_STM_AME_HPP
#define JUNGLE_STM_AME_HPP

#include "jungle_stm_transaction.hpp"

#include <atomic>

namespace jungle {
namespace ame {

/// All remaining calls were blocked. `what()` names them.
class deadlock : public error {
public:
    explicit deadlock(const char *message) : error(TM_ERR_DEADLOCK, message) {}
};

/// How a program is run.
struct options {
    /// How many fragments may run at once. 0 stands for one for each processor.
    std::size_t threads = 0;
    /// How many further threads may be in unprotected code at once. 0 stands for 512.
    std::size_t unprotected_threads = 0;
    /// Whether to wait for other threads when all calls are blocked, and not throw `deadlock`.
    bool wait_for_outside = false;
};

class next;

} // namespace ame

namespace detail {

/// The first exception that has left a step of a run.
struct ame_failure {
    std::atomic<bool> is_taken{false};
    std::exception_ptr exception;
};

/// That of the run whose step this thread is in.
inline thread_local ame_failure *current_ame_failure = nullptr;

/// A step, which the library owns from the time it gets it until it calls `release`.
class ame_step {
public:
    ame_step() = default;
    ame_step(const ame_step &) = delete;
    ame_step &operator=(const ame_step &) = delete;
    virtual ~ame_step() = default;

    static tm_status as_fragment(tm_tx *, void *self) noexcept { return enter(self); }
    static tm_status enter(void *self) noexcept;
    static void release(void *self) noexcept { delete static_cast<ame_step *>(self); }

    ame_failure *failure = current_ame_failure;

private:
    virtual ame::next run() = 0;
};

} // namespace detail

namespace ame {

/// What a method does after the step that returns this. By default, it ends.
class [[nodiscard]] next {
public:
    next() = default;

private:
    friend class detail::ame_step;
    template <class Fragment> friend next yield(Fragment fragment);
    template <class Code> friend next unprotected(Code code);

    next(std::unique_ptr<detail::ame_step> step, bool is_protected) noexcept
        : step_(std::move(step)), is_protected_(is_protected) {}

    tm_status hand_over() noexcept {
        using detail::ame_step;
        if (!step_) {
            return TM_OK;
        }
        return is_protected_
                   ? tm_yield_with(ame_step::as_fragment, step_.release(), ame_step::release)
                   : tm_unprotected_with(ame_step::enter, step_.release(), ame_step::release);
    }

    std::unique_ptr<detail::ame_step> step_;
    bool is_protected_ = false;
};

} // namespace ame

namespace detail {

inline tm_status ame_step::enter(void *self) noexcept {
    ame_step &step = *static_cast<ame_step *>(self);
    ame_failure *const outer = std::exchange(current_ame_failure, step.failure);
    tm_status status = TM_ERR_OTHER;
    try {
        status = step.run().hand_over();
    } catch (const restart &signal) {
        status = signal.status();
    } catch (...) {
        // The run reads the exception after it has joined this thread.
        if (step.failure && !step.failure->is_taken.exchange(true, std::memory_order_relaxed)) {
            step.failure->exception = std::current_exception();
        }
    }
    current_ame_failure = outer;
    return status;
}

template <class Code> class ame_code final : public ame_step {
public:
    explicit ame_code(Code code) : code_(std::move(code)) {}

private:
    ame::next run() override {
        if constexpr (std::is_void_v<std::invoke_result_t<Code &>>) {
            code_();
            return {};
        } else {
            return code_();
        }
    }

    Code code_;
};

template <class Code> std::unique_ptr<ame_step> make_ame_code(Code code) {
    return std::make_unique<ame_code<Code>>(std::move(code));
}

/// The library's transaction is around this one, which turns statuses into exceptions and back.
template <class Fragment> std::unique_ptr<ame_step> make_ame_fragment(Fragment fragment) {
    return make_ame_code([body = std::move(fragment)]() mutable { return atomically(body); });
}

} // namespace detail

namespace ame {

/// The method ends.
inline next done() noexcept { return {}; }

/// The method goes on with a new atomic fragment. Other calls may run in between, and blocking in
/// the new fragment undoes only that.
template <class Fragment> next yield(Fragment fragment) {
    return next(detail::make_ame_fragment(std::move(fragment)), true);
}

/// The method goes on with code that runs once, outside any transaction. It may do I/O, and may
/// block without keeping other calls from running.
template <class Code> next unprotected(Code code) {
    return next(detail::make_ame_code(std::move(code)), false);
}

/// Makes an asynchronous call, with a name for errors, deadlocks and the conflict report. In a
/// fragment, the call starts only if the innermost transaction and all around it commit.
template <class Fragment> void async(const std::string &name, Fragment first) {
    using detail::ame_step;
    ame_step *const step = detail::make_ame_fragment(std::move(first)).release();
    detail::check(tm_async_with(name.c_str(), ame_step::as_fragment, step, ame_step::release));
}

/// Makes an asynchronous call that has no name.
template <class Fragment> void async(Fragment first) {
    ame::async(std::string(), std::move(first));
}

/// Does nothing if the condition holds. Otherwise the fragment is undone, and its call waits,
/// without a thread, until something that it has read changes.
inline void block_until(transaction &tx, bool condition) {
    if (!condition) {
        tx.retry();
    }
}

/// Calls the method that starts with the fragment `first`, on a pool of threads, and returns when it
/// and all calls that come from it are done. The first exception that leaves a step stops the run,
/// and is thrown from here.
template <class Fragment> void run(Fragment first, const options &settings = {}) {
    detail::ame_failure failure;
    const auto step = detail::make_ame_fragment(std::move(first));
    step->failure = &failure;
    const tm_status status = tm_ame_run_with(
        detail::ame_step::as_fragment, step.get(), settings.threads, settings.unprotected_threads,
        settings.wait_for_outside ? TM_AME_WAIT_FOR_OUTSIDE : 0);
    if (failure.exception) {
        std::rethrow_exception(failure.exception);
    }
    if (status == TM_ERR_DEADLOCK) {
        throw deadlock(tm_last_message());
    }
    detail::check(status);
}

} // namespace ame
} // namespace jungle

#endif // JUNGLE_STM_AME_HPP
