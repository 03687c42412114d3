/* Every typed barrier and every copy, called by name, since GCC only emits some of them. */
#include "check.h"

#include <complex.h>
#include <stdio.h>
#include <string.h>

typedef int v64 __attribute__((vector_size(8)));
typedef float v128 __attribute__((vector_size(16)));
typedef float v256 __attribute__((vector_size(32)));

enum { SIZE = 1400, OFFSETS = 9, FILLER = 0x5a };

static _Alignas(64) unsigned char memory[SIZE], expected[SIZE];
long transactions;

static void reset(void) {
    memset(memory, FILLER, SIZE);
    memset(expected, FILLER, SIZE);
}

/* Runs instrumented code even on libitm, because it may cancel. */
static void in_transaction(void (*body)(size_t) ABI, size_t argument, bool cancels) {
    __transaction_atomic {
        transactions++;
        body(argument);
        if (cancels)
            __transaction_cancel;
    }
}

/* Each write is read back by each read, at every alignment that `step` allows. */
#define TYPE(T, type, step, target, is_supported, ...)                                             \
    target type abi_R##T(const void *) __asm__("_ITM_R" #T);                                       \
    target type abi_RaR##T(const void *) __asm__("_ITM_RaR" #T);                                   \
    target type abi_RaW##T(const void *) __asm__("_ITM_RaW" #T);                                   \
    target type abi_RfW##T(const void *) __asm__("_ITM_RfW" #T);                                   \
    target void abi_W##T(void *, type) __asm__("_ITM_W" #T);                                       \
    target void abi_WaR##T(void *, type) __asm__("_ITM_WaR" #T);                                   \
    target void abi_WaW##T(void *, type) __asm__("_ITM_WaW" #T);                                   \
    void abi_L##T(const void *) __asm__("_ITM_L" #T);                                              \
    static const type value_##T = __VA_ARGS__;                                                     \
    target static void check_##T(type value) {                                                     \
        type stored = value_##T;                                                                   \
        CHECK(same_##T(value, stored));                                                            \
    }                                                                                              \
    target PURE static void write_##T(size_t offset) {                                             \
        unsigned char *a = memory + offset, *b = a + 64, *c = b + 64;                              \
        abi_W##T(a, value_##T);                                                                    \
        (void)abi_R##T(b);                                                                         \
        abi_WaR##T(b, abi_RaW##T(a));                                                              \
        abi_W##T(c, abi_RfW##T(c));                                                                \
        abi_WaW##T(c, abi_R##T(b));                                                                \
        check_##T(abi_RaR##T(b));                                                                  \
        check_##T(abi_RfW##T(c));                                                                  \
    }                                                                                              \
    PURE static void log_##T(size_t offset) {                                                      \
        abi_L##T(memory + offset);                                                                 \
        memset(memory + offset, 1, sizeof(type));                                                  \
    }                                                                                              \
    target static void check_memory_##T(size_t offset) {                                           \
        for (size_t at = offset; at < offset + 3 * 64; at += 64) {                                 \
            type value;                                                                            \
            memcpy(&value, memory + at, sizeof value);                                             \
            check_##T(value);                                                                      \
            memset(memory + at, FILLER, sizeof value);                                             \
        }                                                                                          \
    }                                                                                              \
    TEST(barriers_##T, LIBITM) {                                                                   \
        for (size_t offset = 0; is_supported && offset <= 8 * step; offset += step) {              \
            reset();                                                                               \
            in_transaction(write_##T, offset, true);                                               \
            in_transaction(log_##T, offset, true);                                                 \
            CHECK_EQ(memcmp(memory, expected, SIZE), 0);                                           \
            in_transaction(write_##T, offset, false);                                              \
            check_memory_##T(offset);                                                              \
            CHECK_EQ(memcmp(memory, expected, SIZE), 0);                                           \
        }                                                                                          \
    }

#define SCALAR(T, type, ...)                                                                       \
    static bool same_##T(type a, type b) { return a == b; }                                        \
    TYPE(T, type, 1, , true, __VA_ARGS__)
#define VECTOR(T, type, target, is_supported, ...)                                                 \
    target static bool same_##T(type a, type b) { return !memcmp(&a, &b, sizeof a); }              \
    TYPE(T, type, sizeof(type), target, is_supported, __VA_ARGS__)

SCALAR(U1, uint8_t, 0xf1)
SCALAR(U2, uint16_t, 0xf1e2)
SCALAR(U4, uint32_t, 0xf1e2d3c4)
SCALAR(U8, uint64_t, 0xf1e2d3c4b5a69788)
SCALAR(F, float, -1.0f / 3)
SCALAR(D, double, -1.0 / 3)
SCALAR(E, long double, -1.0L / 3)
SCALAR(CF, float complex, CMPLXF(1.0f / 3, -1.0f / 7))
SCALAR(CD, double complex, CMPLX(1.0 / 3, -1.0 / 7))
SCALAR(CE, long double complex, CMPLXL(1.0L / 3, -1.0L / 7))
VECTOR(M64, v64, , true, {-1, 2})
VECTOR(M128, v128, , true, {1, 2, 3, 4})
VECTOR(M256, v256, __attribute__((target("avx"))), __builtin_cpu_supports("avx"),
       {1, 2, 3, 4, 5, 6, 7, 8})

typedef void copy(void *, const void *, size_t);

#define FORMS(X)                                                                                   \
    X(RnWt) X(RnWtaR) X(RnWtaW) X(RtWn) X(RtWt) X(RtWtaR) X(RtWtaW) X(RtaRWn) X(RtaRWt)            \
    X(RtaRWtaR) X(RtaRWtaW) X(RtaWWn) X(RtaWWt) X(RtaWWtaR) X(RtaWWtaW)
#define DECLARE(form)                                                                              \
    copy abi_memcpy##form __asm__("_ITM_memcpy" #form),                                            \
        abi_memmove##form __asm__("_ITM_memmove" #form);
#define ENTRY(form) {#form, {abi_memcpy##form, abi_memmove##form}},

FORMS(DECLARE)
void abi_memsetW(void *, int, size_t) __asm__("_ITM_memsetW");
void abi_memsetWaR(void *, int, size_t) __asm__("_ITM_memsetWaR");
void abi_memsetWaW(void *, int, size_t) __asm__("_ITM_memsetWaW");

static const struct form {
    const char *name;
    copy *functions[2];
} forms[] = {FORMS(ENTRY)};

static const size_t lengths[] = {0, 1, 7, 8, 9, 24, 255, 257, 600};

static struct {
    const struct form *form;
    bool moves;
    size_t source, target;
} next;

/* Writes both ranges first, as the hints in the names promise, with what is not in memory yet. */
PURE static void copy_next(size_t length) {
    unsigned char *source = memory + next.source, *target = memory + next.target;
    if (!strstr(next.form->name, "Wn"))
        abi_memsetW(target, 0xee, length);
    if (strstr(next.form->name, "Rn"))
        memcpy(source, expected + next.target, length);
    else
        abi_memcpyRnWt(source, expected + next.target, length);
    next.form->functions[next.moves](target, source, length);
}

static void check_copy(size_t length) {
    reset();
    for (size_t i = 0; i < length; i++)
        expected[next.target + i] = (unsigned char)(i * 7 + i / 256);
    if (!strchr(next.form->name, 'n')) {
        in_transaction(copy_next, length, true);
        CHECK(memory[0] == FILLER && !memcmp(memory, memory + 1, SIZE - 1));
    }
    in_transaction(copy_next, length, false);
    CHECK_EQ(memcmp(memory + next.target, expected + next.target, length), 0);
    for (size_t i = 0; i < SIZE; i++)
        if (i - next.source >= length && i - next.target >= length)
            CHECK_EQ(memory[i], FILLER);
}

#define FOR_EACH(item, array) for (__auto_type item = array; item < *(&array + 1); item++)

TEST(every_copy_form, LIBITM) {
    FOR_EACH(form, forms) FOR_EACH(length, lengths) for (size_t i = 0; i < 8; i++) {
        next.form = form, next.moves = i % 2, next.source = i, next.target = 700 + i * 3;
        check_copy(*length);
    }
}

TEST(overlapping_moves, LIBITM) {
    static const size_t targets[] = {0, 290, 299, 300, 301, 308, 700};
    FOR_EACH(form, forms) FOR_EACH(length, lengths) FOR_EACH(target, targets) {
        next.form = form, next.moves = true, next.source = 300, next.target = *target;
        if (!strchr(form->name, 'n'))
            check_copy(*length);
    }
}

PURE static void fill(size_t length) {
    abi_memsetW(memory + 3, 1, length);
    abi_memsetWaW(memory + 3, 0x102, length / 2);
    abi_memsetWaR(memory + 3, 3, length / 4);
}

TEST(every_fill_form, LIBITM) {
    FOR_EACH(length, lengths) {
        reset();
        in_transaction(fill, *length, true);
        CHECK_EQ(memcmp(memory, expected, SIZE), 0);
        in_transaction(fill, *length, false);
        for (size_t byte = 1; byte <= 3; byte++)
            memset(expected + 3, (int)byte, *length >> (byte - 1));
        CHECK_EQ(memcmp(memory, expected, SIZE), 0);
    }
}

struct __attribute__((packed)) mixed {
    char tag;
    long number;
    short small;
    long double real;
    double complex pair;
    unsigned bits : 5;
} mixed;

static void update_mixed(int id) {
    (void)id;
    for (int i = 0; i < rounds; i++) {
        __transaction_atomic {
            CHECK(mixed.real == mixed.number && (char)mixed.number == mixed.tag);
            mixed.tag++, mixed.number++;
            maybe_yield();
            mixed.small++, mixed.real += 1, mixed.pair += CMPLX(1, 2), mixed.bits++;
            maybe_yield();
        }
    }
}

TEST(unaligned_fields_stay_consistent, LIBITM | THREADS) {
    run_threads(update_mixed);
    CHECK_EQ(mixed.number, thread_count * rounds);
    printf("%d %d %Lg %g %d\n", mixed.tag, mixed.small, mixed.real, cimag(mixed.pair), mixed.bits);
}

_Alignas(8) unsigned char neighbours[8];

PURE static void bump_neighbour(void) {
    neighbours[1]++;
}

TEST(a_commit_stores_only_its_own_bytes, LIBITM) {
    __transaction_atomic {
        neighbours[0] = 1, neighbours[2] = 3;
        bump_neighbour();
    }
    CHECK(neighbours[0] == 1 && neighbours[1] == 1 && neighbours[2] == 3);
}
