/* A library that knows nothing of transactions, and is only available as a binary. */
#ifndef LEGACY_H
#define LEGACY_H

struct device {
    long state;       /* the library only reads this */
    long setting;     /* and only writes this */
    long requests;    /* a counter, which it raises with an atomic instruction */
    long low, high;   /* it raises `high` and then sets `low` to match, so low <= high */
};

extern struct device device;

long legacy_state(void);
long legacy_setting(void);
void legacy_set(long setting);
void legacy_count_request(void);
void legacy_advance(void);

#endif
