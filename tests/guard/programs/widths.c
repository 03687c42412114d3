/* Level 1: each variable of a word is isolated at its own width. The transaction changes all three
 * fields, and a plain store to one of them falls between its reads and its commit. */
#include <stdint.h>
#include <stdio.h>

static struct {
    uint8_t byte, untouched;
    uint16_t half;
    uint32_t rest;
} fields __attribute__((aligned(8)));

__attribute__((transaction_safe, noipa)) static void raise_byte(void) { fields.byte++; }
__attribute__((transaction_safe, noipa)) static void raise_half(void) { fields.half++; }
__attribute__((transaction_safe, noipa)) static void raise_rest(void) { fields.rest++; }

__attribute__((transaction_pure, noipa)) static void legacy_stores(void) {
    fields.untouched = 50;
    fields.half = 60;
}

int main(void) {
    __transaction_atomic {
        raise_byte();
        raise_half();
        raise_rest();
        legacy_stores();
    }
    printf("%d %d %d %u\n", fields.byte, fields.untouched, fields.half, fields.rest);
    return 0;
}
