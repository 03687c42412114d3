/* The registry of cases and the checks. `PROGRAM --list` names the cases; `PROGRAM NAME` runs one. */
#include "harness.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_CASES = 512 };

static struct {
    const char *name, *file;
    int where;
    void (*run)(void);
} cases[MOST_CASES];
static int case_count;

void register_case(const char *name, const char *file, int where, void (*run)(void)) {
    CHECK(case_count < MOST_CASES);
    for (int i = 0; i < case_count; i++) {
        CHECK(strcmp(cases[i].name, name) != 0);
    }
    cases[case_count].name = name;
    cases[case_count].file = file;
    cases[case_count].where = where;
    cases[case_count++].run = run;
}

static void list_cases(void) {
    static const struct {
        int flag;
        const char *text;
    } tags[] = {
        {SC, "records:sc"},          {RMO, "records:rmo"},
        {LOCK, "global-lock:alpha"}, {LOCK_RELAXED, "global-lock:relaxed"},
        {NATIVE, "native"},          {RANDOM, "random"},
    };
    for (int i = 0; i < case_count; i++) {
        printf("%s %s", cases[i].file, cases[i].name);
        for (size_t tag = 0; tag < sizeof tags / sizeof *tags; tag++) {
            if (cases[i].where & tags[tag].flag) {
                printf(" %s", tags[tag].text);
            }
        }
        printf("\n");
    }
}

int main(int argc, char **argv) {
    if (argc == 2 && strcmp(argv[1], "--list") == 0) {
        list_cases();
        return 0;
    }
    for (int i = 0; argc == 2 && i < case_count; i++) {
        if (strcmp(argv[1], cases[i].name) == 0) {
            cases[i].run();
            return 0;
        }
    }
    fprintf(stderr, "usage: %s --list | CASE\n", argv[0]);
    return 2;
}

void fail_at(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: ", file, line);
    vfprintf(stderr, format, arguments);
    fprintf(stderr, "\n");
    va_end(arguments);
    _exit(1);
}

void check_equal(const char *file, int line, const char *text, tm_word actual, tm_word expected) {
    if (actual != expected) {
        fail_at(file, line, "%s is %zu (%#zx), not %zu (%#zx)", text, actual, actual, expected,
                expected);
    }
}

void check_status(const char *file, int line, const char *text, tm_status actual,
                  tm_status expected) {
    if (actual != expected) {
        fail_at(file, line, "%s is %s, not %s", text, tm_status_name(actual),
                tm_status_name(expected));
    }
}
