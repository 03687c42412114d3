// A back end in the manner of C++ STMs: a lambda, run under a lock, restarted by longjmp. Every
// RESTART_PERIOD-th read rolls the transaction back, so the workloads must be safe to run again.
#include <csetjmp>
#include <cstdlib>
#include <mutex>
#include <utility>
#include <vector>

class Transaction {
  public:
    template <typename Body> word run(Body body) {
        std::lock_guard<std::mutex> guard(lock_);
        setjmp(restart_);
        word result = body(this);
        forget_logs(freed_);
        return result;
    }

    word read(const word *address) {
        if (++reads_ % RESTART_PERIOD == 0)
            restart();
        return *address;
    }

    void write(word *address, word value) {
        undo_.emplace_back(address, std::exchange(*address, value));
    }

    void *allocate(size_t bytes) { return allocated_.emplace_back(std::malloc(bytes)); }

    void retire(void *address) { freed_.push_back(address); }

  private:
    [[noreturn]] void restart() {
        for (auto entry = undo_.rbegin(); entry != undo_.rend(); ++entry)
            *entry->first = entry->second;
        forget_logs(allocated_);
        std::longjmp(restart_, 1);
    }

    void forget_logs(const std::vector<void *> &garbage) {
        for (void *address : garbage)
            std::free(address);
        undo_.clear();
        allocated_.clear();
        freed_.clear();
    }

    std::mutex lock_;
    std::jmp_buf restart_;
    unsigned reads_ = 0;
    std::vector<std::pair<word *, word>> undo_;
    std::vector<void *> allocated_, freed_;
};

static Transaction the_transaction;

typedef Transaction *tx_handle;

#define TX_RUN(result, call) (result) = the_transaction.run([&](tx_handle tx) { return (call); })
#define TX_READ(tx, address) (tx)->read(address)
#define TX_WRITE(tx, address, value) (tx)->write(address, value)
#define TX_MALLOC(tx, bytes) (tx)->allocate(bytes)
#define TX_FREE(tx, address, bytes) (tx)->retire(address)
