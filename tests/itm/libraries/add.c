/* Built once for each AMOUNT. */
__attribute__((transaction_safe)) void add(long *counter) {
    *counter += AMOUNT;
}
