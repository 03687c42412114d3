/* The six workloads as one translation unit, valid as C and as C++, built once per back end. */
#include "arrays.h"
#include "chains.h"
#include "tree.h"

static const struct workload workloads[] = {
    {"bank", bank_set_up, bank_operate, bank_check},
    {"hot", hot_set_up, hot_operate, hot_check},
    {"bulk", bulk_set_up, bulk_operate, bulk_check},
    {"hash", hash_set_up, hash_operate, hash_check},
    {"list", list_set_up, list_operate, list_check},
    {"tree", tree_set_up, tree_operate, tree_check},
};

int main(int argc, char **argv) {
    return harness_main(argc, argv, &chosen_backend, workloads, COUNT_OF(workloads));
}
