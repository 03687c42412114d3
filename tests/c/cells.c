/* The tagged engine, through its cell type. */
#include "harness.h"

static tm_cell x = {1, 0}, y;

static void store_five(void *cell) { OK(nt_cell_write(cell, 5)); }

static void exit_in_transaction(void *cell) {
    OK(tm_cell_start());
    OK(tm_cell_write(cell, 9));
}

TEST(cells_commit_abort_and_nest, SC | LOCK) {
    tm_word value;
    OK(tm_cell_start());
    OK(tm_cell_write(&y, 2));
    OK(tm_cell_start());
    OK(tm_cell_write(&x, 3));
    OK(tm_cell_abort());
    OK(tm_cell_read(&x, &value));
    CHECK_EQ(value, 1);
    CHECK_EQ(nt_cell_read(&y), 0);
    OK(tm_cell_commit());
    CHECK_EQ(nt_cell_read(&x), 1);
    CHECK_EQ((nt_cell_read)(&y), 2);
    CHECK_EQ(nt_cell_read_dep(&y), 2);
}

TEST(a_cell_write_does_not_wait_for_a_transaction_and_dooms_it, SC) {
    tm_word value;
    OK(tm_cell_start());
    OK(tm_cell_read(&x, &value));
    OK(tm_cell_write(&y, value));
    elsewhere(store_five, &x);
    CHECK_STATUS(tm_cell_commit(), TM_CONFLICT);
    CHECK_EQ(nt_cell_read(&x), 5);
    CHECK_EQ(nt_cell_read(&y), 0);
}

TEST(misuse_of_cells_is_an_error, SC) {
    tm_cell *misaligned = (tm_cell *)((tm_word)&x + sizeof(tm_word));
    tm_word value;
    CHECK_STATUS(tm_cell_read(&x, &value), TM_ERR_ENDED);
    CHECK_STATUS(tm_cell_commit(), TM_ERR_ENDED);
    CHECK_STATUS(tm_cell_abort(), TM_ERR_ENDED);
    CHECK_STATUS(nt_cell_write(NULL, 1), TM_ERR_NULL_ADDRESS);
    CHECK_EQ(nt_cell_read(NULL), 0);
    CHECK_STATUS(nt_cell_write(misaligned, 1), TM_ERR_MISALIGNED);

    OK(tm_cell_start());
    CHECK_STATUS(nt_cell_write(&x, 2), TM_ERR_IN_TRANSACTION);
    OK(tm_cell_write(&x, 2));
    CHECK_STATUS(tm_cell_write(misaligned, 2), TM_ERR_MISALIGNED);
    CHECK_STATUS(tm_cell_commit(), TM_ERR_MISALIGNED);
    CHECK_EQ(nt_cell_read(&x), 1);
}

TEST(a_thread_that_exits_gives_up_its_transaction_on_cells, SC) {
    elsewhere(exit_in_transaction, &x);
    OK(tm_cell_start());
    OK(tm_cell_commit());
    CHECK_EQ(nt_cell_read(&x), 1);
}
