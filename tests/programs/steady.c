/* Replaces malloc, to see that transactions allocate nothing once their logs have grown. */
#include <jungle_stm.h>

#include <stdio.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

static volatile size_t allocations;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }

int posix_memalign(void **block, size_t alignment, size_t size) {
    allocations++;
    *block = __libc_memalign(alignment, size);
    return *block == NULL;
}

static tm_word words[500];

static void nothing(void *unused) { (void)unused; }

static tm_status update(tm_tx *tx, void *count) {
    tm_status status = TM_OK;
    for (int i = 0; i < *(int *)count && status == TM_OK; i++) {
        tm_word value = 0;
        tm_read(tx, &words[i], &value);
        status = tm_write(tx, &words[i], value + 1);
    }
    return status;
}

static tm_status give_way(tm_tx *tx, void *count) {
    update(tx, count);
    return tm_retry(tx);
}

static tm_status compose(tm_tx *tx, void *count) {
    tm_name(tx, "composed");
    tm_on_commit(tx, nothing, NULL);
    return tm_or_else(tx, give_way, update, count);
}

static int run_rounds(int rounds) {
    int failures = 0;
    for (int round = 0; round < rounds; round++) {
        int count = round % 100 ? 2 : 500;
        failures += tm_atomically(update, &count) != TM_OK;
        failures += tm_atomically(compose, &count) != TM_OK;
        failures += tm_abort(tm_start()) != TM_OK;
        failures += nt_write(&words[1], nt_read(&words[0])) != TM_OK;
    }
    return failures;
}

int main(void) {
    size_t at_start = allocations;
    int failures = run_rounds(1000);
    size_t warm = allocations;
    failures += run_rounds(100000);
    size_t later = allocations - warm;
    printf("%d failures, %zu allocations at first, %zu later\n", failures, warm - at_start, later);
    return failures != 0 || warm == at_start || later != 0;
}
