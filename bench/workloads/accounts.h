/* Transfers within an array of accounts. The ledger weighs each account by its index, so it also
 * catches a transfer that is lost or repeated whole, which the total alone would not. */
#ifndef BENCH_ACCOUNTS_H
#define BENCH_ACCOUNTS_H

#include "backend.h"

enum { OPENING_BALANCE = 1000 };

static word accounts_open(word *accounts, size_t count) {
    word ledger = 0;
    for (size_t i = 0; i < count; i++) {
        accounts[i] = OPENING_BALANCE;
        ledger += i * OPENING_BALANCE;
    }
    return ledger;
}

TX_FUNCTION move_one(TX_PARAMETER, word *from, word *to) {
    WRITE(*from, READ(*from) - 1);
    WRITE(*to, READ(*to) + 1);
    return 0;
}

static word accounts_transfer(word *accounts, size_t from, size_t to) {
    word result;
    TX_RUN(result, move_one(tx, &accounts[from], &accounts[to]));
    return result + to - from;
}

static const char *accounts_check(const word *accounts, size_t count, word ledger) {
    word total = 0, weighted = 0;
    for (size_t i = 0; i < count; i++) {
        total += accounts[i];
        weighted += i * accounts[i];
    }
    if (total != count * OPENING_BALANCE)
        return "the total has changed";
    return weighted == ledger ? NULL : "the balances do not match the transfers";
}

#endif
