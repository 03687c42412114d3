/* Models and engines: choosing them, and which barriers they drop. */
#include "models.h"
#include "pause.h"

#include <stdlib.h>
#include <string.h>

static tm_word x;

static bool is(const char *text, const char *expected) { return strcmp(text, expected) == 0; }

TEST(names_in_any_case, SC) {
    unsetenv("JUNGLE_MODEL");
    unsetenv("JUNGLE_ENGINE");
    CHECK(is(tm_model_name(), "sc") && is(tm_engine_name(), "records"));
    CHECK(is(tm_guarantee_name(), "opacity"));
    OK(tm_init("X86", NULL));
    CHECK(is(tm_model_name(), "tso"));
    OK(tm_init("Java", "Global-Lock"));
    CHECK(is(tm_model_name(), "rmo") && is(tm_engine_name(), "global-lock"));
    OK(tm_init_guarantee("sc", "global-lock", "SGLA"));
    CHECK(is(tm_guarantee_name(), "sgla"));
    add_atomically(&x, 1);
}

TEST(bad_settings_are_explained_and_change_nothing, RMO) {
    CHECK_STATUS(tm_init("arm", NULL), TM_ERR_UNKNOWN_NAME);
    const char *parts[] = {"arm", "sc", "tso", "pso", "rmo", "alpha", "relaxed", "junk-sc"};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        CHECK(strstr(tm_last_message(), parts[i]));
    }
    CHECK_STATUS(tm_init(NULL, "fast"), TM_ERR_UNKNOWN_NAME);
    CHECK_STATUS(tm_init("sc", "global-lock"), TM_ERR_REFUSED);
    CHECK(strstr(tm_last_message(), "records"));
    CHECK_STATUS(tm_init("alpha", "tagged"), TM_ERR_REFUSED);
    tm_tx *tx = tm_start();
    CHECK_STATUS(tm_init("alpha", "global-lock"), TM_ERR_BUSY);
    OK(tm_commit(tx));
    CHECK(is(tm_model_name(), "rmo") && is(tm_engine_name(), "records"));
}

TEST(a_refused_environment_gets_a_way_out_in_variables, SC) {
    setenv("JUNGLE_ENGINE", "global-lock", 1);
    CHECK(!tm_model_name() && strstr(tm_last_message(), "use JUNGLE_ENGINE=records"));
}

TEST(a_bad_environment_is_an_error_until_tm_init, SC) {
    setenv("JUNGLE_MODEL", "arm", 1);
    CHECK(!tm_start() && tm_last_error() == TM_ERR_UNKNOWN_NAME);
    CHECK_STATUS(nt_write(&x, 1), TM_ERR_UNKNOWN_NAME);
    CHECK(!tm_model_name() && strstr(tm_last_message(), "JUNGLE_MODEL"));
    OK(tm_init("sc", NULL));
    add_atomically(&x, 1);
    CHECK_EQ(x, 1);
}

TEST(global_lock_has_no_records, LOCK) {
    tm_state state;
    CHECK_STATUS(tm_privatize(&x, 8), TM_ERR_UNSUPPORTED);
    CHECK_STATUS(tm_inspect(&x, &state, NULL), TM_ERR_UNSUPPORTED);
}

/* ---- Barriers -------------------------------------------------------------------------------- */

static void commit_x_and(void *trapped) {
    tm_tx *tx = tm_start();
    OK(tm_write(tx, &x, 1));
    OK(tm_write(tx, trapped, 1));
    OK(tm_commit(tx));
}

static void read_x(void *reader) { CHECK_EQ((*(word_reader *)reader)(&x), 1); }

/* A barrier waits for a commit that has half stored its words, and a plain load does not. */
static void check_barrier(word_reader reader, bool kept) {
    x = 0;
    run_until_trapped(commit_x_and, trap());
    if (kept) {
        CHECK(!observe_and_resume(read_x, &reader));
    } else {
        elsewhere(read_x, &reader);
        resume();
    }
}

static tm_word inline_read(const tm_word *addr) { return nt_read(addr); }
static tm_word inline_read_dep(const tm_word *addr) { return nt_read_dep(addr); }

TEST(run_time_models_drop_exactly_their_barriers, SC | NATIVE) {
    static const struct {
        const char *model;
        bool read, read_dep;
    } table[] = {
        {"sc", true, true},      {"tso", true, true},       {"pso", true, true},
        {"rmo", false, true},    {"alpha", false, false},   {"relaxed", false, false},
        {"junk-sc", true, true},
    };
    for (size_t i = 0; i < sizeof table / sizeof *table; i++) {
        OK(tm_init(table[i].model, NULL));
        check_barrier(nt_read, table[i].read);
        check_barrier(inline_read, table[i].read);
        check_barrier(nt_read_dep, table[i].read_dep);
        check_barrier(inline_read_dep, table[i].read_dep);
    }
}

TEST(files_of_different_models_keep_their_own, SC | NATIVE) {
    const char *run_time_models[] = {"sc", "relaxed"};
    for (int i = 0; i < 2; i++) {
        OK(tm_init(run_time_models[i], NULL));
        check_barrier(read_under_sc, true);
        check_barrier(read_under_rmo, false);
        check_barrier(read_dep_under_rmo, true);
    }
}
