#include "legacy.h"

struct device device;

static volatile struct device *const shared = &device;

long legacy_state(void) { return shared->state; }

long legacy_setting(void) { return shared->setting; }

void legacy_set(long setting) { shared->setting = setting; }

void legacy_count_request(void) { __atomic_fetch_add(&device.requests, 1, __ATOMIC_SEQ_CST); }

void legacy_advance(void) {
    shared->high = shared->high + 1;
    shared->low = shared->high;
}
