// Jungle for C++17. Link with -ljungle_stm.
//
//     long left = jungle::atomically([&](auto &tx) {
//         tx.write(to, tx.read(to) + 1);
//         return tx.update(from, [](long balance) { return balance - 1; });
//     });
//
// This file has what happens outside transactions. Those are in jungle_stm_transaction.hpp, and the
// exceptions in jungle_stm_errors.hpp.
#ifndef JUNGLE_STM_HPP
#define JUNGLE_STM_HPP

#if __cplusplus < 201703L
#error "<jungle_stm.hpp> needs C++17; compile with -std=c++17, or use <jungle_stm.h>"
#endif

#include "jungle_stm_ame.hpp"
#include "jungle_stm_transaction.hpp"

namespace jungle {

// ---- Non-transactional accesses -----------------------------------------------------------------

namespace detail {

// The reads are static, so that the linker does not merge those of files with different TM_MODEL.
template <class T> TM_INLINE_ T read_outside(const T &object, bool dependent) {
    require_shareable<T>();
    if constexpr (is_word<T>) {
        return from_word<T>(dependent ? nt_read_dep(word_at(object)) : nt_read(word_at(object)));
    } else {
        bytes_of<T> room;
        check(nt_read_bytes(std::addressof(object), room.bytes, sizeof(T)));
        return room.value();
    }
}

} // namespace detail

namespace nt {

/// Reads a shared object, one word after the other. For a snapshot of several, use a transaction.
template <class T> TM_INLINE_ T read(const T &object) {
    return detail::read_outside(object, false);
}

/// As `read`, for an object whose address came from an earlier non-transactional read.
template <class T> TM_INLINE_ T read_dep(const T &object) {
    return detail::read_outside(object, true);
}

/// Pass the object itself, not its address or a temporary.
template <class T> void read(const T &&) = delete;
template <class T> void read_dep(const T &&) = delete;

/// Assigns to a shared object, as one write: no transaction sees only a part of it.
template <class T> void write(T &object, const detail::same_t<T> &value) {
    detail::require_shareable<T>();
    static_assert(!std::is_const_v<T>, "a constant cannot be written");
    if constexpr (detail::is_word<T>) {
        detail::check(nt_write(detail::word_at(object), detail::to_word(value)));
    } else {
        detail::check(nt_write_bytes(std::addressof(object), std::addressof(value), sizeof(T)));
    }
}

/// Assigns to an 8-byte object and returns its old value, in one step.
template <class T> T exchange(T &object, const detail::same_t<T> &value) {
    tm_word old;
    detail::check(nt_swap(detail::word_at(object), detail::to_word(value), &old));
    return detail::from_word<T>(old);
}

/// Assigns `desired` to an 8-byte object if it has the bytes of `expected`, in one step. Otherwise
/// returns false, and `expected` gets the value that was found.
template <class T> bool compare_exchange(T &object, T &expected, const detail::same_t<T> &desired) {
    tm_word old;
    const tm_status status =
        nt_cas(detail::word_at(object), detail::to_word(expected), detail::to_word(desired), &old);
    if (status == TM_MISMATCH) {
        expected = detail::from_word<T>(old);
        return false;
    }
    detail::check(status);
    return true;
}

/// Adds to an 8-byte integer, wrapping around, and returns its old value, in one step.
template <class T> T fetch_add(T &object, detail::same_t<T> delta) {
    static_assert(std::is_integral_v<T>, "this needs an integer; use a transaction for others");
    tm_word old;
    detail::check(nt_fetch_add(detail::word_at(object), detail::to_word(delta), &old));
    return detail::from_word<T>(old);
}

} // namespace nt

// ---- Privatization ------------------------------------------------------------------------------

/// Makes objects private to this thread, for plain loads and stores, until it is destroyed. They
/// must start at a word. Create and destroy it outside transactions, on one thread.
template <class T> class privatized {
public:
    explicit privatized(T &object) : privatized(std::addressof(object), 1) {}

    privatized(T *first, std::size_t count) : first_(first), count_(count) {
        if (count > SIZE_MAX / sizeof(T)) {
            throw error(TM_ERR_BAD_RANGE);
        }
        detail::check(tm_privatize(first, count * sizeof(T)));
    }

    privatized(privatized &&other) noexcept
        : first_(std::exchange(other.first_, nullptr)), count_(std::exchange(other.count_, 0)) {}

    privatized &operator=(privatized &&other) noexcept {
        privatized old(std::move(other));
        std::swap(first_, old.first_);
        std::swap(count_, old.count_);
        return *this;
    }

    ~privatized() {
        if (first_) {
            tm_publish(first_, count_ * sizeof(T));
        }
    }

    /// Makes the objects shared again now. Unlike the destructor, this reports a failure.
    void publish() {
        if (first_) {
            detail::check(tm_publish(first_, count_ * sizeof(T)));
            first_ = nullptr;
            count_ = 0;
        }
    }

    T &operator*() const noexcept { return *first_; }
    T *operator->() const noexcept { return first_; }
    T &operator[](std::size_t index) const noexcept { return first_[index]; }
    T *begin() const noexcept { return first_; }
    T *end() const noexcept { return first_ + count_; }
    std::size_t size() const noexcept { return count_; }

private:
    T *first_;
    std::size_t count_;
};

// ---- Configuration ------------------------------------------------------------------------------

/// Sets the model, engine and guarantee of the process, by their names in any letter case. Null
/// stands for the environment's setting or the default. No program needs to call this.
inline void init(const char *model, const char *engine = nullptr, const char *guarantee = nullptr) {
    detail::check(tm_init_guarantee(model, engine, guarantee));
}

inline const char *model_name() { return detail::check(tm_model_name()); }
inline const char *engine_name() { return detail::check(tm_engine_name()); }
inline const char *guarantee_name() { return detail::check(tm_guarantee_name()); }
inline const char *version() noexcept { return tm_version(); }

/// Destroys now what this thread has passed to `transaction::destroy`, as far as no running
/// transaction can still read it. This also happens by itself, in batches.
inline void collect() noexcept { tm_collect(); }

// ---- Diagnostics --------------------------------------------------------------------------------

/// The counters of the process.
inline tm_stats stats() {
    tm_stats counters;
    detail::check(tm_get_stats(&counters, sizeof counters));
    return counters;
}

/// Names the word in which an object starts, in conflict reports and recorded histories.
template <class T> void label(const T &object, const char *name) {
    const tm_word address = reinterpret_cast<tm_word>(std::addressof(object));
    const tm_word word = address - address % sizeof(tm_word);
    detail::check(tm_label(reinterpret_cast<const tm_word *>(word), name));
}

/// Sets whether the conflict report covers unnamed transactions too.
inline void track_conflicts(bool everything = true) {
    detail::check(tm_track_conflicts(everything));
}

/// The conflicts per named transaction, and the words behind most of them.
inline std::string conflict_report() {
    std::string text;
    // The report may grow between two calls.
    for (;;) {
        const std::size_t room = text.size();
        text.resize(tm_conflict_report(text.data(), room));
        if (text.size() < room) {
            return text;
        }
        text.resize(2 * text.size() + 1);
    }
}

inline void reset_conflict_report() noexcept { tm_reset_conflict_report(); }

/// Records the run as a history for `jungle check`, until `record_stop` or the end of the process.
inline void record_start(const std::string &path) { detail::check(tm_record_start(path.c_str())); }
inline void record_stop() { detail::check(tm_record_stop()); }

} // namespace jungle

#endif // JUNGLE_STM_HPP
