// Brings the C++ runtime into a C program that is already running.
long *number;

extern "C" long throw_and_catch() {
    try {
        __transaction_atomic {
            number = new long(42);
            throw *number;
        }
    } catch (long thrown) {
        __transaction_atomic { delete number; }
        return thrown;
    }
}
