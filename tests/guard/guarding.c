#include "guarding.h"

bool is_automatic(void) { return getenv("JUNGLE_GUARD") != NULL; }

void share(void *addr, size_t bytes) {
    if (!is_automatic()) {
        OK(tm_guard(addr, bytes));
        return;
    }
    for (tm_word at = (tm_word)addr / PAGE * PAGE; at < (tm_word)addr + bytes; at += PAGE) {
        OK(TM_ATOMICALLY(tx) { (void)TM_GET(tx, (tm_word *)at); } TM_DONE);
    }
}

static void *map(size_t count, int sharing) {
    void *pages = mmap(NULL, count * PAGE, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

void *map_pages(size_t count) { return map(count, MAP_PRIVATE); }

void *map_shared_page(void) { return map(1, MAP_SHARED); }

void *shared_pages(size_t count) {
    void *pages = map_pages(count);
    share(pages, count * PAGE);
    return pages;
}

bool is_protected(const void *addr) {
    FILE *maps = fopen("/proc/self/maps", "r");
    tm_word start, end;
    char permissions[5];
    CHECK(maps);
    do {
        CHECK_EQ(fscanf(maps, "%zx-%zx %4s%*[^\n]", &start, &end, permissions), 3);
    } while (end <= (tm_word)addr);
    fclose(maps);
    return permissions[1] != 'w';
}

struct attempt {
    tm_word *word;
    sem_t has_read, has_stored;
    tm_status status;
};

static void read_then_commit(void *arg) {
    static tm_word elsewhere_written[PAGE_WORDS] __attribute__((aligned(PAGE)));
    struct attempt *attempt = arg;
    tm_tx *tx = tm_start();
    OK(tm_write(tx, elsewhere_written, read_word(tx, attempt->word)));
    sem_post(&attempt->has_read);
    await(&attempt->has_stored);
    attempt->status = tm_commit(tx);
}

bool conflicts(tm_word *word, task store, void *arg) {
    struct attempt attempt = {.word = word};
    sem_init(&attempt.has_read, 0, 0);
    sem_init(&attempt.has_stored, 0, 0);
    pthread_t reader = spawn(read_then_commit, &attempt);
    await(&attempt.has_read);
    store(arg);
    sem_post(&attempt.has_stored);
    join(reader);
    CHECK(attempt.status == TM_OK || attempt.status == TM_CONFLICT);
    return attempt.status == TM_CONFLICT;
}

void bump(void *word) { plain_store(word, plain_load(word) + 1); }

void check_isolated(tm_word *word) {
    tm_word before = plain_load(word);
    CHECK(conflicts(word, bump, word));
    add_atomically(word, 1);
    CHECK_EQ(plain_load(word), before + 2);
}

void reap(pid_t child) {
    int status;
    CHECK(child > 0);
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}
