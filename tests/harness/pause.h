/* Stops a thread in the middle of a commit or write, without a hook in the library.
 *
 * A trap is a word on a read-only page. The first store to it faults, and the handler holds the
 * thread there. So a test sees, every time, a state that otherwise lasts nanoseconds. */
#ifndef PAUSE_H
#define PAUSE_H

#include "harness.h"

/* A word that holds 0, with room on both sides. The next store to its page calls `handler` first. */
tm_word *trap_with(void (*handler)(void));
/* A trap that holds the storing thread until `resume`. */
tm_word *trap(void);

/* Starts a task on another thread, and returns once that is held by the trap. */
void run_until_trapped(task run, void *arg);
/* Lets that thread go on, and waits for it. */
void resume(void);

/* Runs `observer` on another thread while the trap holds, and resumes once it has finished or has
 * waited for a while. Returns whether it finished first. */
bool observe_and_resume(task observer, void *arg);

#endif
