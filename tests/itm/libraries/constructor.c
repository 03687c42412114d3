/* Runs a function of the program under the loader's lock. */
void on_load(void);

__attribute__((constructor)) static void call_the_program(void) {
    on_load();
}
