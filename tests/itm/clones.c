/* Calls through pointers, and libraries that come and go. */
#include "check.h"

#include <dlfcn.h>
#include <unistd.h>

long sum;

typedef void (*adder)(long *) __attribute__((transaction_safe));

/* The two libraries differ only in what they add, so the loader puts them at the same address. */
TEST(clone_tables_come_and_go, LIBITM) {
    for (int i = 0; i < 6; i++) {
        void *library = dlopen(i % 2 ? "libadd2.so" : "libadd1.so", RTLD_NOW);
        CHECK(library);
        adder add = (adder)dlsym(library, "add");
        for (int cancels = 0; cancels < 2; cancels++) {
            __transaction_atomic {
                add(&sum);
                if (cancels)
                    __transaction_cancel;
            }
        }
        CHECK_EQ(dlclose(library), 0);
    }
    CHECK_EQ(sum, 9);
}

adder plugin;
static long has_read;

PURE static void linger(void) {
    if (count(&has_read) == 1)
        usleep(50000);
}

static void *call_the_plugin(void *unused) {
    __transaction_atomic {
        adder add = plugin;
        linger();
        if (add)
            add(&sum);
    }
    return unused;
}

TEST(a_library_outlasts_a_doomed_caller, OVERLAP) {
    void *library = dlopen("libadd1.so", RTLD_NOW);
    CHECK(library);
    plugin = (adder)dlsym(library, "add");
    pthread_t caller = spawn(call_the_plugin, NULL);
    await(&has_read, 1);
    __transaction_atomic { plugin = NULL; }
    CHECK_EQ(dlclose(library), 0);
    pthread_join(caller, NULL);
    CHECK_EQ(sum, has_read == 1);
}

TEST(a_c_program_loads_a_cpp_library, 0) {
    void *library = dlopen("libthrower.so", RTLD_NOW);
    CHECK(library);
    CHECK_EQ(((long (*)(void))dlsym(library, "throw_and_catch"))(), 42);
}

UNSAFE static void do_nothing(void) {}

static void (*volatile without_clone)(void) = do_nothing;

TEST(no_clone, FATAL) {
    adder add = (adder)(void *)without_clone;
    __transaction_atomic { add(&sum); }
}
