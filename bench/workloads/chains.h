/* The workloads on sorted linked lists: list has one, hash has one to a bucket. */
#ifndef BENCH_CHAINS_H
#define BENCH_CHAINS_H

#include "set.h"

struct link {
    word key;
    word next;
};

TX_FUNCTION chain_contains(TX_PARAMETER, word *head, word key) {
    struct link *link = (struct link *)READ(*head);
    while (link) {
        word found = READ(link->key);
        if (found >= key)
            return found == key;
        link = (struct link *)READ(link->next);
    }
    return false;
}

TX_FUNCTION chain_insert_or_remove(TX_PARAMETER, word *head, word key) {
    word *place = head;
    struct link *link;
    while ((link = (struct link *)READ(*place))) {
        word found = READ(link->key);
        if (found > key)
            break;
        if (found == key) {
            WRITE(*place, READ(link->next));
            TX_FREE(tx, link, sizeof *link);
            return SET_REMOVED;
        }
        place = &link->next;
    }
    struct link *fresh = (struct link *)TX_MALLOC(tx, sizeof *fresh);
    fresh->key = key;
    fresh->next = (word)link;
    WRITE(*place, fresh);
    return SET_INSERTED;
}

static word chain_look_up(word *head, word key) {
    word found;
    TX_RUN_READ_ONLY(found, chain_contains(tx, head, key));
    return set_looked_up(found);
}

static word chain_toggle(word *head, word key) {
    word toggled;
    TX_RUN(toggled, chain_insert_or_remove(tx, head, key));
    return set_ledger_entry(key, toggled);
}

static const char *chains_check(const word *heads, size_t chain_count, word ledger) {
    word weight = 0;
    for (size_t chain = 0; chain < chain_count; chain++) {
        word lowest = 0;
        const struct link *link = (const struct link *)heads[chain];
        for (; link; link = (const struct link *)link->next) {
            if (link->key < lowest)
                return "a chain is out of order";
            if (link->key % chain_count != chain)
                return "a key is in the wrong chain";
            lowest = link->key + 1;
            weight += set_weight(link->key);
        }
    }
    return set_check_weight(weight, ledger);
}

/* hash: 65,536 keys in 16,384 chains, 20% updates. */

enum { HASH_KEYS = 65536, HASH_CHAINS = 16384, HASH_UPDATE_PERCENT = 20 };
static word hash_heads[HASH_CHAINS] CACHE_ALIGNED;

static word hash_toggle(word key) {
    return chain_toggle(&hash_heads[key % HASH_CHAINS], key);
}

static word hash_set_up(void) {
    return set_fill(HASH_KEYS, hash_toggle);
}

static word hash_operate(uint64_t random) {
    word key = random % HASH_KEYS;
    if (set_is_update(random, HASH_UPDATE_PERCENT))
        return hash_toggle(key);
    return chain_look_up(&hash_heads[key % HASH_CHAINS], key);
}

static const char *hash_check(word ledger) {
    return chains_check(hash_heads, HASH_CHAINS, ledger);
}

/* list: 256 keys in one chain, 10% updates. */

enum { LIST_KEYS = 256, LIST_UPDATE_PERCENT = 10 };
static struct CACHE_ALIGNED {
    word head;
} sorted_list;

static word list_toggle(word key) {
    return chain_toggle(&sorted_list.head, key);
}

static word list_set_up(void) {
    return set_fill(LIST_KEYS, list_toggle);
}

static word list_operate(uint64_t random) {
    word key = random % LIST_KEYS;
    if (set_is_update(random, LIST_UPDATE_PERCENT))
        return list_toggle(key);
    return chain_look_up(&sorted_list.head, key);
}

static const char *list_check(word ledger) {
    return chains_check(&sorted_list.head, 1, ledger);
}

#endif
