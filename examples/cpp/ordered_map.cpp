// An ordered map for many threads: a sequential skip list whose links are read and written through
// a transaction. Its operations compose, so a move between two maps or a scan is atomic too.
//
//     c++ -std=c++17 ordered_map.cpp -pthread $(pkg-config --cflags --libs jungle_stm)
#include <jungle_stm.hpp>

#include <array>
#include <iostream>
#include <optional>
#include <random>
#include <string>
#include <thread>
#include <vector>

// Keys are constant, so they may be of any type. Values change, so they are trivially copyable.
template <class Key, class Value> class ordered_map {
public:
    ordered_map() = default;
    ordered_map(const ordered_map &) = delete;
    ordered_map &operator=(const ordered_map &) = delete;

    ~ordered_map() {
        jungle::atomically([&](jungle::transaction &tx) {
            for (node *at = tx.read(head_[0]); at; at = tx.read(at->next[0])) {
                tx.destroy(at);
            }
        });
    }

    std::optional<Value> find(jungle::transaction &tx, const Key &key) {
        node *found = match(tx, links_to(tx, key), key);
        return found ? std::optional(tx.read(found->value)) : std::nullopt;
    }

    void assign(jungle::transaction &tx, const Key &key, const Value &value) {
        const path links = links_to(tx, key);
        if (node *found = match(tx, links, key)) {
            tx.write(found->value, value);
            return;
        }
        node *fresh = tx.make<node>(key, value, random_height(), tower{});
        for (int level = 0; level < fresh->height; ++level) {
            tx.write(fresh->next[level], tx.read(*links[level]));
            tx.write(*links[level], fresh);
        }
    }

    // Removes a key, and returns its value.
    std::optional<Value> take(jungle::transaction &tx, const Key &key) {
        const path links = links_to(tx, key);
        node *found = match(tx, links, key);
        if (!found) {
            return std::nullopt;
        }
        for (int level = 0; level < found->height; ++level) {
            tx.write(*links[level], tx.read(found->next[level]));
        }
        tx.destroy(found);
        return tx.read(found->value);
    }

    // The entries from `low` up to but not including `high`, in order.
    std::vector<std::pair<Key, Value>> range(jungle::transaction &tx, const Key &low,
                                             const Key &high) {
        std::vector<std::pair<Key, Value>> entries;
        node *at = tx.read(*links_to(tx, low)[0]);
        for (; at && at->key < high; at = tx.read(at->next[0])) {
            entries.emplace_back(at->key, tx.read(at->value));
        }
        return entries;
    }

private:
    static constexpr int levels = 12;

    struct node;
    using tower = std::array<node *, levels>;
    using path = std::array<node **, levels>;

    struct node {
        const Key key;
        Value value;
        const int height;
        tower next;
    };

    // On each level, the link to the first node that is not below the key.
    path links_to(jungle::transaction &tx, const Key &key) {
        path links;
        tower *before = &head_;
        for (int level = levels - 1; level >= 0; --level) {
            for (node *at; (at = tx.read((*before)[level])) && at->key < key;) {
                before = &at->next;
            }
            links[level] = &(*before)[level];
        }
        return links;
    }

    static node *match(jungle::transaction &tx, const path &links, const Key &key) {
        node *candidate = tx.read(*links[0]);
        return candidate && !(key < candidate->key) ? candidate : nullptr;
    }

    static int random_height() {
        thread_local std::minstd_rand generator(std::random_device{}());
        int height = 1;
        while (height < levels && generator() % 4 == 0) {
            ++height;
        }
        return height;
    }

    tower head_{};
};

int main() {
    constexpr int books = 100;
    const auto title = [](int number) { return "book " + std::to_string(100 + number); };
    ordered_map<std::string, int> shelf, lent;
    jungle::atomically([&](auto &tx) {
        for (int number = 0; number < books; ++number) {
            shelf.assign(tx, title(number), 0);
        }
    });

    // Each reader borrows every book in turn, and waits for one that is out.
    const auto read_all = [&] {
        for (int number = 0; number < books; ++number) {
            const std::string book = title(number);
            jungle::atomically([&](auto &tx) {
                const std::optional<int> loans = shelf.take(tx, book);
                if (!loans) {
                    tx.retry();
                }
                lent.assign(tx, book, *loans + 1);
            });
            jungle::atomically([&](auto &tx) { shelf.assign(tx, book, *lent.take(tx, book)); });
        }
    };
    std::array<std::thread, 3> readers{std::thread(read_all), std::thread(read_all),
                                       std::thread(read_all)};

    // Meanwhile, no stocktaking ever misses a book or counts one twice.
    int wrong_counts = 0;
    for (int round = 0; round < 100; ++round) {
        wrong_counts += jungle::atomically([&](auto &tx) {
            return shelf.range(tx, "a", "z").size() + lent.range(tx, "a", "z").size() != books;
        });
    }
    for (std::thread &reader : readers) {
        reader.join();
    }

    const auto loans = jungle::atomically([&](auto &tx) { return shelf.find(tx, title(42)); });
    std::cout << title(42) << " was lent " << loans.value() << " times; " << wrong_counts
              << " wrong counts\n";
}
