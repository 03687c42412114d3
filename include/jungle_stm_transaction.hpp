// The transactions of <jungle_stm.hpp>, which includes this file.
//
// A call that fails throws, so the body unwinds and its destructors run. What happens next is
// decided by the state of the transaction in the library, never by the exception: a body that
// swallows a conflict still cannot commit, and whatever a doomed body throws is dropped.
#ifndef JUNGLE_STM_TRANSACTION_HPP
#define JUNGLE_STM_TRANSACTION_HPP

#include "jungle_stm_detail.hpp"

#include <cstddef>
#include <cstdlib>
#include <string>

namespace jungle {

class transaction;

template <class Body> std::invoke_result_t<Body &, transaction &> atomically(Body &&body);

/// One attempt at a transaction. `atomically` passes it to the body.
class transaction {
public:
    transaction(const transaction &) = delete;
    transaction &operator=(const transaction &) = delete;

    /// The value of a shared object.
    template <class T> [[gnu::always_inline]] T read(const T &object) {
        detail::require_shareable<T>();
        if constexpr (detail::is_word<T>) {
            tm_word word;
            check(tm_read(handle_, detail::word_at(object), &word));
            return detail::from_word<T>(word);
        } else {
            detail::bytes_of<T> room;
            read_bytes(std::addressof(object), room.bytes, sizeof(T));
            return room.value();
        }
    }

    /// Pass the object itself, not its address or a temporary.
    template <class T> void read(const T &&) = delete;

    /// Assigns to a shared object.
    template <class T> void write(T &object, const detail::same_t<T> &value) {
        detail::require_shareable<T>();
        static_assert(!std::is_const_v<T>, "a constant cannot be written");
        if constexpr (detail::is_word<T>) {
            check(tm_write(handle_, detail::word_at(object), detail::to_word(value)));
        } else {
            write_bytes(std::addressof(object), std::addressof(value), sizeof(T));
        }
    }

    /// Replaces the object's value by `function(value)`, and returns the new one.
    template <class T, class Function> T update(T &object, Function &&function) {
        T value = static_cast<T>(std::forward<Function>(function)(read(object)));
        write(object, value);
        return value;
    }

    /// Copies shared bytes at any alignment to the caller's own memory.
    void read_bytes(const void *address, void *out, std::size_t bytes) {
        check(tm_read_bytes(handle_, address, out, bytes));
    }

    /// Copies the caller's own bytes to shared memory at any alignment.
    void write_bytes(void *address, const void *from, std::size_t bytes) {
        check(tm_write_bytes(handle_, address, from, bytes));
    }

    /// Constructs an object, which an abort destroys again. After the commit it lives until
    /// `destroy`. Change it through `write`, like any shared object.
    template <class T, class... Args> T *make(Args &&...args) {
        if constexpr (std::is_trivially_destructible_v<T> &&
                      alignof(T) <= alignof(std::max_align_t)) {
            const auto give_back = [this](void *block) { tm_free(handle_, block); };
            std::unique_ptr<void, decltype(give_back)> block(
                detail::check(tm_malloc(handle_, sizeof(T))), give_back);
            construct<T>(block.get(), std::forward<Args>(args)...);
            return std::launder(static_cast<T *>(block.release()));
        } else {
            return make_on_heap<T>(std::forward<Args>(args)...);
        }
    }

    /// Destroys an object from `make` after the commit, once no transaction can still read it. Its
    /// destructor may run on any thread, outside any transaction. Null is ignored.
    template <class T> void destroy(T *object) {
        using Plain = std::remove_cv_t<T>;
        static_assert(!std::is_polymorphic_v<T> || std::is_final_v<T>,
                      "destroy needs the type that was made; mark it final");
        if constexpr (std::is_trivially_destructible_v<T>) {
            check(tm_free(handle_, const_cast<Plain *>(object)));
        } else {
            check(tm_free_with(handle_, const_cast<Plain *>(object), detail::destruct<Plain>));
        }
    }

    /// Sleeps until something that was read changes, and runs the transaction again. In an
    /// alternative of `or_else` other than the last, goes on to the next one instead.
    [[noreturn]] void retry() { raise(tm_retry(handle_)); }

    /// As `retry`, but throws `timeout` once this much time has passed since the transaction first
    /// slept, however often it has run since.
    template <class Rep, class Period>
    [[noreturn]] void retry_for(std::chrono::duration<Rep, Period> time) {
        raise(tm_retry_for(handle_, detail::nanoseconds(time)));
    }

    /// Returns the result of the first alternative that does not retry. The writes of those before
    /// it are discarded. If all retry, so does this transaction.
    template <class First, class... Rest> auto or_else(First &&first, Rest &&...rest) {
        using Result = std::common_type_t<std::invoke_result_t<First &, transaction &>,
                                          std::invoke_result_t<Rest &, transaction &>...>;
        check(tm_check(handle_));
        if constexpr (sizeof...(Rest) == 0) {
            return static_cast<Result>(atomically(first));
        } else {
            try {
                const auto start = [this] { return tm_start_alternative(handle_); };
                return static_cast<Result>(run(start, first));
            } catch (const restart &signal) {
                if (signal.status() != TM_RETRY) {
                    throw;
                }
            }
            return static_cast<Result>(or_else(rest...));
        }
    }

    /// Aborts the innermost transaction, whose `atomically` throws `cancelled`.
    [[noreturn]] void cancel() { cancel_as(cancelled()); }

    /// Aborts the innermost transaction, whose `atomically` throws `cancelled_with<T>`.
    template <class T> [[noreturn]] void cancel(T value) {
        cancel_as(cancelled_with<T>(std::move(value)));
    }

    /// Calls `function()` after the outermost transaction has committed. Actions run in order.
    template <class Function> void on_commit(Function function) {
        using Action = detail::action<Function>;
        add(std::make_unique<Action>(std::move(function)), Action::run, Action::discard);
    }

    /// Calls `function()` after this transaction or one around it has aborted, also by a conflict.
    /// Actions run in reverse order.
    template <class Function> void on_abort(Function function) {
        using Action = detail::action<Function>;
        add(std::make_unique<Action>(std::move(function)), Action::discard, Action::run);
    }

    /// Once this returns the transaction cannot conflict, so it may do I/O. Other threads' writes
    /// wait until it ends. Its own are still buffered, and an exception still discards them.
    void irrevocable() { check(tm_irrevocable(handle_)); }

    /// Names the transaction, so that its conflicts appear in `conflict_report`.
    void name(const char *text) { check(tm_name(handle_, text)); }
    void name(const std::string &text) { name(text.c_str()); }

    /// The handle, for calls of the C interface. Leave it to `atomically` to end it.
    tm_tx *native_handle() const noexcept { return handle_; }

private:
    template <class Body> friend std::invoke_result_t<Body &, transaction &> atomically(Body &&);

    explicit transaction(tm_tx *handle) noexcept : handle_(handle) {}

    template <class Start, class Body>
    static std::invoke_result_t<Body &, transaction &> run(Start start, Body &body) {
        using Result = std::invoke_result_t<Body &, transaction &>;
        for (;;) {
            transaction tx(detail::check(start()));
            try {
                if constexpr (std::is_void_v<Result>) {
                    body(tx);
                    if (tx.commit()) {
                        return;
                    }
                } else {
                    Result result = body(tx);
                    if (tx.commit()) {
                        return std::forward<Result>(result);
                    }
                }
            } catch (...) {
                if (!tx.abort_for_exception()) {
                    throw;
                }
            }
        }
    }

    tm_status end(tm_status outcome) {
        tm_tx *const handle = std::exchange(handle_, nullptr);
        return TM_LIKELY_(detail::open_actions == 0) ? tm_finish(handle, outcome)
                                                     : detail::end_with_actions(handle, outcome);
    }

    /// Returns false if the transaction should run again.
    bool commit() {
        const tm_status status = end(TM_OK);
        if (status == TM_CONFLICT) {
            return false;
        }
        check(status);
        return true;
    }

    /// Returns true if the transaction should run again, and false if the exception should go on.
    [[gnu::cold]] bool abort_for_exception() {
        if (!handle_) {
            return false;
        }
        // The unwinding of pthread_cancel and pthread_exit is no C++ exception, and must go on.
        if (!std::current_exception()) {
            try_to_abort();
            return false;
        }
        const tm_status status = end(TM_ERR_OTHER);
        if (status != TM_CONFLICT && detail::is_restart(status)) {
            throw restart(status);
        }
        return status == TM_CONFLICT;
    }

    void try_to_abort() noexcept {
        try {
            end(TM_ERR_OTHER);
        } catch (const action_error &) {
            // The thread is ending, so there is nobody to tell.
        }
    }

    void check(tm_status status) const {
        if (!TM_LIKELY_(status == TM_OK)) {
            raise(status);
        }
    }

    [[noreturn, gnu::cold]] void raise(tm_status status) const {
        if (status == TM_CANCELLED && cancellation_) {
            std::rethrow_exception(cancellation_);
        }
        detail::raise(status);
    }

    /// The exception is kept, so that it is thrown again if the body swallows it.
    template <class Exception> [[noreturn]] void cancel_as(Exception exception) {
        check(tm_check(handle_));
        cancellation_ = std::make_exception_ptr(std::move(exception));
        raise(tm_cancel(handle_, 0));
    }

    /// Exactly one of the two functions gets the action, and deletes it.
    template <class Action>
    void add(std::unique_ptr<Action> action, tm_action if_committed, tm_action if_aborted) {
        check(tm_on_abort(handle_, if_aborted, action.get()));
        // If this fails, the transaction cannot commit.
        check(tm_on_commit(handle_, if_committed, action.release()));
    }

    template <class T, class... Args> static T *construct(void *block, Args &&...args) {
        if constexpr (std::is_constructible_v<T, Args...>) {
            return ::new (block) T(std::forward<Args>(args)...);
        } else {
            return ::new (block) T{std::forward<Args>(args)...};
        }
    }

    /// An abort frees a block from `tm_malloc` before any action could run its destructor.
    template <class T, class... Args> T *make_on_heap(Args &&...args) {
        const auto free_block = [](void *block) { std::free(block); };
        constexpr std::size_t align = alignof(T) < sizeof(tm_word) ? sizeof(tm_word) : alignof(T);
        std::unique_ptr<void, decltype(free_block)> block(
            std::aligned_alloc(align, (sizeof(T) + align - 1) / align * align), free_block);
        if (!block) {
            throw error(TM_ERR_NO_MEMORY);
        }
        T *const object = construct<T>(block.get(), std::forward<Args>(args)...);
        const tm_action undo = [](void *made) {
            detail::destruct<T>(made);
            std::free(made);
        };
        const tm_status status = tm_on_abort(handle_, undo, block.get());
        if (status != TM_OK) {
            object->~T();
            raise(status);
        }
        block.release();
        return object;
    }

    tm_tx *handle_;
    std::exception_ptr cancellation_;
};

/// Runs `body(tx)` as a transaction, again after each conflict, and returns its result. An exception
/// aborts the transaction and goes on. Inside another transaction this nests.
template <class Body> std::invoke_result_t<Body &, transaction &> atomically(Body &&body) {
    return transaction::run([] { return tm_start(); }, body);
}

/// As `atomically(body)`, with a name for the conflict report.
template <class Body>
std::invoke_result_t<Body &, transaction &> atomically(const char *name, Body &&body) {
    return atomically([&](transaction &tx) -> decltype(auto) {
        tx.name(name);
        return body(tx);
    });
}

} // namespace jungle

#endif // JUNGLE_STM_TRANSACTION_HPP
