/* Every kind of store does to a guarded page what it does to another, and transactions notice. */
#include "guarding.h"

/* A store gets its target in rdi, and leaves in `result` what it did to registers and flags. */
typedef void (*store)(char *at, tm_word result[4]);

static char source[3 * PAGE] __attribute__((aligned(64)));

#define STORE(name, code)                                                                          \
    static void name(char *at, tm_word result[4]) {                                                \
        tm_word a = 0x1122334455667788, c = 100, d = 0x99aabbccddeeff00, b = 7;                    \
        const char *from = source, *start = at;                                                    \
        __asm__ volatile("test %%eax, %%eax; stc\n" code "\n setc %%bl; setz %%bh"                 \
                         : "+D"(at), "+S"(from), "+a"(a), "+b"(b), "+c"(c), "+d"(d)                \
                         :                                                                         \
                         : "memory", "cc", "r9", "r12", "xmm0", "xmm1", "xmm9");                   \
        result[0] = a ^ d;                                                                         \
        result[1] = b;                                                                             \
        result[2] = c;                                                                             \
        result[3] = (tm_word)(at - start) << 32 | (tm_word)(from - source);                        \
    }

STORE(high_byte, "movb %%ah, (%%rdi)")
STORE(half_word, "movw $0x1234, (%%rdi)")
STORE(indexed, "movl %%eax, -400(%%rdi,%%rcx,4)")
STORE(numbered_registers, "mov %%rdi, %%r12; mov %%rax, %%r9; mov %%r9, (%%r12)")
STORE(non_temporal, "movnti %%rax, (%%rdi)")
STORE(add_with_carry, "adc %%rdx, (%%rdi)")
STORE(shift, "shll %%cl, (%%rdi)")
STORE(set_flag, "setc (%%rdi)")
STORE(exchange, "xchg %%rax, (%%rdi)")
STORE(fetch_add, "lock xadd %%eax, (%%rdi)")
STORE(swap_succeeds, "mov (%%rdi), %%rax; lock cmpxchg %%rdx, (%%rdi)")
STORE(swap_fails, "lock cmpxchg %%rdx, (%%rdi)")
STORE(swap_16, "mov (%%rdi), %%rax; mov 8(%%rdi), %%rdx; lock cmpxchg16b (%%rdi)")
STORE(bit, "lock btc %%rbx, (%%rdi)")
STORE(distant_bit, "lock btc %%rcx, -8(%%rdi)")
STORE(scalar, "movq %%rax, %%xmm9; movsd %%xmm9, (%%rdi)")
STORE(sse, "movups (%%rsi), %%xmm0; movups %%xmm0, (%%rdi)")
STORE(avx, "vmovups (%%rsi), %%ymm9; vmovups %%ymm9, (%%rdi); vzeroupper")
STORE(avx_masked, "vmovups (%%rsi), %%ymm0; vpcmpeqd %%xmm1, %%xmm1, %%xmm1;"
                  "vmaskmovps %%ymm0, %%ymm1, (%%rdi); vzeroupper")
STORE(avx512_masked, "vmovdqu8 (%%rsi), %%zmm20; kmovq %%rdx, %%k1; knotq %%k1, %%k1;"
                     "vmovdqu8 %%zmm20, (%%rdi)%{%%k1%}")
STORE(scatter, "vpxord %%zmm20, %%zmm20, %%zmm20; vmovdqu8 (%%rsi), %%zmm21;"
               "kxnorw %%k1, %%k1, %%k1; vpscatterdd %%zmm21, (%%rdi,%%zmm20)%{%%k1%}")
STORE(x87, "fldpi; fstpt (%%rdi)")
STORE(implicit_target, "movups (%%rsi), %%xmm0; pcmpeqb %%xmm1, %%xmm1; maskmovdqu %%xmm1, %%xmm0")
STORE(copy_bytes, "mov $5000, %%ecx; rep movsb")
STORE(copy_words, "rep movsq")
STORE(copy_overlapping, "mov %%rsi, %%r9; lea -3(%%rdi), %%rsi; rep movsb; mov %%r9, %%rsi")
STORE(copy_backwards, "add $400, %%rsi; mov $9, %%ecx; std; rep movsl; cld")
STORE(copy_once, "movsq")
STORE(fill, "mov $1200, %%ecx; rep stosl")

static void libc_copy(char *at, tm_word result[4]) {
    for (volatile size_t bytes = 1; bytes < 2 * PAGE; bytes = bytes * 2 + 1) {
        memcpy(at, source + bytes, bytes);
        memmove(at + 1, at, bytes);
        memset(at + bytes / 2, (int)bytes, bytes / 3);
    }
    result[0] = 0;
}

enum { PAGES = 4 };

struct trial {
    store run;
    char *at;
    tm_word result[4];
};

static void run_trial(void *arg) {
    struct trial *trial = arg;
    trial->run(trial->at, trial->result);
}

/* With `guarded_pages` at 1, a store at the end of the first page crosses to an ordinary one. */
static void check_store(store run, size_t offset, size_t guarded_pages) {
    char *guarded = map_pages(PAGES), *ordinary = map_pages(PAGES);
    for (size_t i = 0; i < sizeof source; i++) {
        source[i] = (char)(i * 7 + 1);
        guarded[i] = ordinary[i] = (char)(i * 13 + 5);
    }
    share(guarded, guarded_pages * PAGE);
    struct trial actual = {.run = run, .at = guarded + offset};
    struct trial expected = {.run = run, .at = ordinary + offset};
    run_trial(&expected);
    CHECK(conflicts((tm_word *)guarded + offset / sizeof(tm_word), run_trial, &actual));
    CHECK_EQ(memcmp(guarded, ordinary, PAGES * PAGE), 0);
    CHECK_EQ(memcmp(actual.result, expected.result, sizeof actual.result), 0);
    munmap(guarded, PAGES * PAGE);
    munmap(ordinary, PAGES * PAGE);
}

static void check_everywhere(store run) {
    check_store(run, 256, PAGES);
    check_store(run, PAGE - 3, PAGES);
    check_store(run, PAGE - 3, 1);
}

#define CHECK_ALL(...)                                                                             \
    for (const store *run = (const store[]){__VA_ARGS__, NULL}; *run; run++)                       \
    check_everywhere(*run)

CASE(integer_stores) {
    CHECK_ALL(high_byte, half_word, indexed, numbered_registers, non_temporal, add_with_carry, shift,
              set_flag);
}

CASE(atomic_instructions) {
    const store all[] = {exchange, fetch_add, swap_succeeds, swap_fails, swap_16, bit, distant_bit};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        check_store(all[i], 256, PAGES);
    }
}

CASE(vector_stores) {
    CHECK_ALL(scalar, sse, x87, implicit_target);
    if (__builtin_cpu_supports("avx")) {
        CHECK_ALL(avx, avx_masked);
    }
    if (__builtin_cpu_supports("avx512bw")) {
        CHECK_ALL(avx512_masked, scatter);
    }
}

CASE(string_instructions) {
    CHECK_ALL(copy_bytes, copy_words, copy_overlapping, copy_backwards, copy_once, fill, libc_copy);
}

static tm_word global;

static void store_to_global(void *unused) {
    (void)unused;
    __asm__ volatile("addq $5, %0" : "+m"(global));
}

CASE(a_store_relative_to_the_instruction) {
    share(&global, sizeof global);
    CHECK(conflicts(&global, store_to_global, NULL));
    CHECK_EQ(global, 5);
}

CASE(a_store_to_the_next_word_is_no_conflict) {
    tm_word *words = shared_pages(1);
    CHECK(!conflicts(&words[1], bump, &words[0]));
    CHECK(!conflicts(&words[1], bump, &words[2]));
    CHECK(conflicts(&words[1], bump, &words[1]));
}

CASE(commits_and_barriers_store_only_their_bytes) {
    tm_word *words = shared_pages(1);
    OK(nt_write(&words[0], ~(tm_word)0));
    tm_tx *tx = tm_start();
    OK(tm_write_bytes(tx, (char *)words + 6, "\1\2\3", 3));
    OK(tm_commit(tx));
    CHECK_EQ(words[0], 0x0201ffffffffffff);
    CHECK_EQ(words[1], 3);
    CHECK(is_protected(words));
}
