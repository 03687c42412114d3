/* The block macros on objects that are no whole word, where GCC is apt to warn of an overflow. */
#include <jungle_stm.h>

static char letter;
static int number;
static struct {
    short low, high;
} pair;

int main(void) {
    tm_status status = TM_ATOMICALLY(tx) {
        TM_SET(tx, &letter, 'a');
        TM_SET(tx, &number, TM_GET(tx, &letter) + TM_GET(tx, &number));
        TM_SET(tx, &pair, TM_GET(tx, &pair));
    } TM_DONE;
    return status != TM_OK || number != 'a';
}
