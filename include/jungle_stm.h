/* Jungle: software transactional memory that isolates transactions from non-transactional code.
 * Link with -ljungle_stm. The inline functions and the block macro are in jungle_stm_inline.h.
 *
 * Generated from stm-capi by `make header`. Do not edit. */

#ifndef JUNGLE_STM_H
#define JUNGLE_STM_H

#include <stddef.h>
#include <stdint.h>

/** The unit of conflict: an aligned 8-byte word. */
typedef uintptr_t tm_word;

#define TM_ALIGNED_(bytes) __attribute__((aligned(bytes)))

/* A call through the global offset table saves the jump through the procedure linkage table. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__)
#define TM_API __attribute__((noplt))
#else
#define TM_API
#endif

/**
 * For `tm_ame_run_with`: when all calls are blocked, wait for other threads to wake one.
 */
#define TM_AME_WAIT_FOR_OUTSIDE 1

/**
 * The state of a word's record.
 */
typedef enum tm_state {
  /**
   * Anyone may read the word.
   */
  TM_STATE_SHARED = 0,
  /**
   * A transaction is committing to it.
   */
  TM_STATE_EXCLUSIVE = 1,
  /**
   * A non-transactional write is in progress.
   */
  TM_STATE_ANONYMOUS = 2,
  /**
   * One thread owns it.
   */
  TM_STATE_PRIVATE = 3,
} tm_state;

/**
 * One level of a thread's transaction. A handle is opaque, and is checked by every call.
 */
typedef struct tm_tx tm_tx;

/**
 * `TM_OK`, a signal to pass up, or an error, whose name starts with `TM_ERR_`.
 */
typedef int tm_status;

/**
 * An atomic fragment of a method. It runs again after each conflict and each wait. `TM_OK` commits
 * it; an error aborts it and stops the run. It must return: no `longjmp`, throw or `pthread_exit`.
 */
typedef tm_status (*tm_fragment)(struct tm_tx *tx, void *arg);

/**
 * An action after a transaction. It may run transactions, and must return: no `longjmp` or throw.
 */
typedef void (*tm_action)(void *arg);

/**
 * Unprotected code of a method. It runs once, outside any transaction, and must return. Any status
 * but `TM_OK` stops the run.
 */
typedef tm_status (*tm_unprotected_code)(void *arg);

/**
 * A variable of the `tagged` engine: reading it outside a transaction is a plain load, and writing
 * it is one wait-free store. The guarantee is that of `rmo`, whatever the process's model.
 * Initialize it as `{value, 0}` or with zero bytes, and then use only the `_cell_` functions.
 */
typedef struct TM_ALIGNED_(16) tm_cell {
  /**
   * The value.
   */
  tm_word value_;
  /**
   * Names the last write outside a transaction.
   */
  tm_word tag_;
} tm_cell;

/**
 * What has happened in the process so far. Later releases only add fields at the end.
 */
typedef struct tm_stats {
  /**
   * Outermost transactions that committed.
   */
  uint64_t commits;
  /**
   * Aborts because a read found that an earlier read no longer held.
   */
  uint64_t read_conflicts;
  /**
   * Aborts because the commit found that.
   */
  uint64_t commit_conflicts;
  /**
   * Aborts and cancellations that the program asked for.
   */
  uint64_t user_aborts;
  /**
   * Aborts in order to wait for a change.
   */
  uint64_t retries;
  /**
   * Aborts after an error.
   */
  uint64_t error_aborts;
  /**
   * Non-transactional writes that had to wait.
   */
  uint64_t nt_write_waits;
  /**
   * Times that the starvation guard held other writers back.
   */
  uint64_t reservations;
  /**
   * Transactions that called `tm_irrevocable`.
   */
  uint64_t irrevocable;
  /**
   * Transactions that ran uninstrumented code under the preloaded runtime.
   */
  uint64_t serial;
} tm_stats;

/**
 * Not for use by programs: words whose lowest bit sends an inline `nt_read` to the library.
 */
typedef struct tm_gate_table_v1 {
  /**
   * For a barrier that `TM_MODEL` keeps.
   */
  tm_word *barrier;
  /**
   * For `nt_read` under the run-time model.
   */
  tm_word *read;
  /**
   * For `nt_read_dep` under the run-time model.
   */
  tm_word *read_dep;
} tm_gate_table_v1;

/**
 * Not for use by programs: a logged read.
 */
typedef struct tm_read_v1 {
  /**
   * The address of the word.
   */
  tm_word address;
} tm_read_v1;

/**
 * Not for use by programs: a buffered write.
 */
typedef struct tm_write_v1 {
  /**
   * The address of the word.
   */
  tm_word address;
  /**
   * Its new value.
   */
  tm_word value;
  /**
   * 0 for the first write of a whole word.
   */
  tm_word reserved[2];
} tm_write_v1;

/**
 * Not for use by programs: the state of the inline `tm_read` and `tm_write`, at a handle shifted
 * right by 16.
 */
typedef struct tm_inline_v1 {
  /**
   * The clock.
   */
  const tm_word *clock;
  /**
   * The innermost handle xor the thread pointer, or 0 if the library must be called.
   */
  tm_word key;
  /**
   * The value that the clock must hold.
   */
  tm_word expected;
  /**
   * Where the next address that is read goes.
   */
  struct tm_read_v1 *cursor;
  /**
   * The end of the read log.
   */
  struct tm_read_v1 *limit;
  /**
   * The library's own.
   */
  tm_word reserved[3];
  /**
   * The number of buffered writes.
   */
  size_t written;
  /**
   * How many there may be.
   */
  size_t room;
  /**
   * The buffered writes.
   */
  struct tm_write_v1 *writes;
  /**
   * A hash table of their positions plus `base` plus one.
   */
  uint32_t *heads;
  /**
   * The size of that table, less one.
   */
  tm_word mask;
  /**
   * No word was written for which the table holds this or less.
   */
  tm_word base;
} tm_inline_v1;

/**
 * Success.
 */
#define TM_OK 0

/**
 * A word that was read has changed. End the transaction and run it again.
 */
#define TM_CONFLICT 1

/**
 * An enclosing transaction is doomed. End this one and pass the status up.
 */
#define TM_OUTER_CONFLICT 2

/**
 * This alternative asked to wait. End it and run the next one.
 */
#define TM_RETRY 3

/**
 * `tm_retry_for` ran out of time.
 */
#define TM_TIMEOUT 4

/**
 * `tm_cancel` was called.
 */
#define TM_CANCELLED 5

/**
 * `nt_cas` found another value, and wrote nothing.
 */
#define TM_MISMATCH 6

/**
 * The handle is null.
 */
#define TM_ERR_NULL_HANDLE 32

/**
 * The transaction has already ended.
 */
#define TM_ERR_ENDED 33

/**
 * The handle belongs to another thread.
 */
#define TM_ERR_WRONG_THREAD 34

/**
 * An address is null.
 */
#define TM_ERR_NULL_ADDRESS 35

/**
 * An address is not a multiple of the access's size.
 */
#define TM_ERR_MISALIGNED 36

/**
 * A range wraps around or lies outside the user address space.
 */
#define TM_ERR_BAD_RANGE 37

/**
 * A non-transactional update inside the thread's own transaction.
 */
#define TM_ERR_IN_TRANSACTION 38

/**
 * A nested transaction is still open.
 */
#define TM_ERR_INNER_OPEN 39

/**
 * Transactions are nested more than 16384 deep.
 */
#define TM_ERR_NESTING_LIMIT 40

/**
 * The word is private to another thread.
 */
#define TM_ERR_PRIVATE 41

/**
 * The word is not private to this thread.
 */
#define TM_ERR_NOT_PRIVATE 42

/**
 * Memory ran out.
 */
#define TM_ERR_NO_MEMORY 43

/**
 * `tm_retry` in a transaction that has read nothing.
 */
#define TM_ERR_EMPTY_RETRY 44

/**
 * `tm_retry` in an irrevocable transaction.
 */
#define TM_ERR_IRREVOCABLE 45

/**
 * The call would wait for the calling thread itself.
 */
#define TM_ERR_WOULD_DEADLOCK 46

/**
 * The engine in use does not offer the call.
 */
#define TM_ERR_UNSUPPORTED 47

/**
 * The name of a model, engine or guarantee is unknown.
 */
#define TM_ERR_UNKNOWN_NAME 48

/**
 * The engine cannot keep the guarantee under the model.
 */
#define TM_ERR_REFUSED 49

/**
 * The setting cannot change while transactions are running.
 */
#define TM_ERR_BUSY 50

/**
 * The process already runs a different build of Jungle.
 */
#define TM_ERR_SECOND_RUNTIME 51

/**
 * The history file could not be written.
 */
#define TM_ERR_IO 52

/**
 * An error that has no number of its own.
 */
#define TM_ERR_OTHER 53

/**
 * All remaining calls of `tm_ame_run` were blocked.
 */
#define TM_ERR_DEADLOCK 54

/**
 * The call belongs in a method that `tm_ame_run` is running.
 */
#define TM_ERR_NO_METHOD 55

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Not for use by programs.
 */
extern struct tm_gate_table_v1 tm_gates_v1;

/**
 * Runs a program under Automatic Mutual Exclusion: calls the method that starts with the fragment
 * `first`, on a pool of threads, and returns when it and all calls that come from it are done.
 *
 * The first step that fails stops the run, and its status is returned. If all remaining calls are
 * blocked, the result is `TM_ERR_DEADLOCK`. `tm_last_message` names the calls in either case.
 */
TM_API tm_status tm_ame_run(tm_fragment first, void *arg);

/**
 * As `tm_ame_run`. At most `threads` fragments run at once (0: one for each processor), and at most
 * `unprotected_threads` further threads are in unprotected code (0: 512). `flags` is 0 or
 * `TM_AME_WAIT_FOR_OUTSIDE`.
 */
TM_API tm_status tm_ame_run_with(tm_fragment first, void *arg, size_t threads, size_t unprotected_threads, unsigned int flags);

/**
 * In a method: makes an asynchronous call of the method that starts with `first`. In a fragment,
 * the call starts only if the innermost transaction and all around it commit.
 */
TM_API tm_status tm_async(tm_fragment first, void *arg);

/**
 * As `tm_async`. `name`, unless null, is copied and names the call in errors, deadlocks and the
 * conflict report. `release(arg)`, unless null, is called exactly once, on any thread: when the
 * step is over or will never run, and also if this call fails.
 */
TM_API tm_status tm_async_with(const char *name, tm_fragment first, void *arg, tm_action release);

/**
 * Returns `TM_OK` if the condition holds, and else what `tm_retry` returns: pass that up. A fragment
 * is then undone, and its call waits, without a thread, until a word that it has read changes.
 */
TM_API tm_status tm_block_until(struct tm_tx *tx, int condition);

/**
 * In a method: has it go on with the fragment `next` once the current step has returned `TM_OK`
 * and committed. Write `return tm_yield(next, arg);`. A step that names no next one ends its method.
 */
TM_API tm_status tm_yield(tm_fragment next, void *arg);

/**
 * As `tm_yield`, with `release` as for `tm_async_with`.
 */
TM_API tm_status tm_yield_with(tm_fragment next, void *arg, tm_action release);

/**
 * As `tm_yield`, but the method goes on with unprotected code. That may do I/O, and may block
 * without keeping other calls from running.
 */
TM_API tm_status tm_unprotected(tm_unprotected_code code, void *arg);

/**
 * As `tm_unprotected`, with `release` as for `tm_async_with`.
 */
TM_API tm_status tm_unprotected_with(tm_unprotected_code code, void *arg, tm_action release);

/**
 * Starts this thread's transaction on cells, or nests one in it. Such transactions run one at a
 * time, and are independent of those on words. If it returns `TM_OK`, end it with exactly one
 * `tm_cell_commit` or `tm_cell_abort`.
 */
TM_API tm_status tm_cell_start(void);

/**
 * Reads a cell in this thread's transaction on cells. The cell must outlive the transaction.
 */
TM_API tm_status tm_cell_read(const struct tm_cell *cell, tm_word *out);

/**
 * Writes a cell in this thread's transaction on cells. The cell must outlive the transaction.
 */
TM_API tm_status tm_cell_write(struct tm_cell *cell, tm_word value);

/**
 * Ends the innermost transaction on cells, and commits it unless it has failed. After
 * `TM_CONFLICT`, run it again.
 */
TM_API tm_status tm_cell_commit(void);

/**
 * Ends the innermost transaction on cells and discards its writes.
 */
TM_API tm_status tm_cell_abort(void);

/**
 * Reads a cell outside a transaction. Errors are as for `nt_read`.
 */
TM_API tm_word nt_cell_read(const struct tm_cell *cell);

/**
 * As `nt_cell_read`, for a cell that was found through an earlier non-transactional read. It waits
 * for a commit in progress. A program that needs only `alpha` can do without it.
 */
TM_API tm_word nt_cell_read_dep(const struct tm_cell *cell);

/**
 * Writes a cell outside a transaction, without waiting for anything.
 */
TM_API tm_status nt_cell_write(struct tm_cell *cell, tm_word value);

/**
 * Sleeps until a word that the transaction has read changes, and returns `TM_CONFLICT` (when
 * nested, `TM_OUTER_CONFLICT`), so that it runs again. In an alternative, returns `TM_RETRY` at once.
 */
TM_API tm_status tm_retry(struct tm_tx *tx);

/**
 * As `tm_retry`, but returns `TM_TIMEOUT` once this much time has passed since the transaction
 * first slept, however often it has run since.
 */
TM_API tm_status tm_retry_for(struct tm_tx *tx, uint64_t nanoseconds);

/**
 * Nests a transaction in which `tm_retry` returns `TM_RETRY` and fails only that one. What it has
 * read stays with `tx`. `tm_or_else` is built on this. Returns null as `tm_start` does.
 */
TM_API struct tm_tx *tm_start_alternative(struct tm_tx *tx);

/**
 * Fails the innermost transaction with `TM_CANCELLED`, and keeps `value` for `tm_cancel_value`.
 * Returns that status, or the earlier one if the transaction had already failed.
 */
TM_API tm_status tm_cancel(struct tm_tx *tx, tm_word value);

/**
 * The value of this thread's last `tm_cancel`.
 */
TM_API tm_word tm_cancel_value(void);

/**
 * Calls `action(arg)` after the outermost transaction has committed. Actions run in order.
 */
TM_API tm_status tm_on_commit(struct tm_tx *tx, tm_action action, void *arg);

/**
 * Calls `action(arg)` after this transaction or one around it has aborted, also by a conflict.
 * Actions run in reverse order.
 */
TM_API tm_status tm_on_abort(struct tm_tx *tx, tm_action action, void *arg);

/**
 * As `tm_free`, and calls `finalize(block)` just before the block is freed: on any thread, outside
 * any transaction.
 */
TM_API tm_status tm_free_with(struct tm_tx *tx, void *block, tm_action finalize);

/**
 * After `TM_OK` from this the transaction cannot conflict, so it may do I/O. Other threads' writes
 * wait until it ends. Its own writes are still buffered, and `tm_abort` still discards them.
 */
TM_API tm_status tm_irrevocable(struct tm_tx *tx);

/**
 * Fills in the counters. Pass `sizeof *stats` as `size`.
 */
TM_API tm_status tm_get_stats(struct tm_stats *stats, size_t size);

/**
 * Names the transaction, so that its conflicts appear in `tm_conflict_report`. The name is copied.
 */
TM_API tm_status tm_name(struct tm_tx *tx, const char *name);

/**
 * Names a word in conflict reports and recorded histories. A null name removes it.
 */
TM_API tm_status tm_label(const tm_word *addr, const char *name);

/**
 * Sets whether the conflict report covers unnamed transactions too.
 */
TM_API tm_status tm_track_conflicts(int everything);

/**
 * Writes the conflicts per named transaction, and the words behind most of them, as text. Like
 * `snprintf`, it writes at most `size` bytes and returns the length of the whole text.
 */
TM_API size_t tm_conflict_report(char *buffer, size_t size);

/**
 * Empties the conflict report.
 */
TM_API void tm_reset_conflict_report(void);

/**
 * Records the run as a history for `jungle check`, as `JUNGLE_RECORD=path` does. The file is
 * written by `tm_record_stop`, or when the process exits.
 */
TM_API tm_status tm_record_start(const char *path);

/**
 * Stops recording, if it is on, and writes the history.
 */
TM_API tm_status tm_record_stop(void);

/**
 * Gives the state of a word's record at this moment and, unless `number` is null, its version if
 * it is shared, or else a number that stands for its owner.
 *
 * While no other thread is in a transaction, a write may leave its word's version as it is. The
 * first call of this ends that for the process, at some cost in speed.
 */
TM_API tm_status tm_inspect(const tm_word *addr, enum tm_state *state, tm_word *number);

/**
 * Isolates transactions from plain stores to these bytes, by write-protecting their pages: each
 * such store traps and takes effect as a non-transactional write. Plain loads get the guarantee
 * of the `alpha` model. The bytes may be globals or on the heap, but not on a stack.
 *
 * Call it before transactions and plain stores meet on these bytes. Calls are counted for each
 * page. After a failure nothing more is guarded, and `tm_last_message` has the reason.
 */
TM_API tm_status tm_guard(void *addr, size_t bytes);

/**
 * Undoes one `tm_guard` of these bytes. A page that no other call covers returns to full speed.
 */
TM_API tm_status tm_unguard(void *addr, size_t bytes);

/**
 * Reads a word outside a transaction, with a barrier if the model needs one.
 * A null or misaligned address reads as 0 and sets `tm_last_error`.
 */
TM_API tm_word nt_read(const tm_word *addr);

/**
 * As `nt_read`, for an address that came from an earlier non-transactional read.
 */
TM_API tm_word nt_read_dep(const tm_word *addr);

/**
 * As `nt_read`, or `nt_read_dep` if `dependent` is not 0, with the barrier under every model.
 */
TM_API tm_word nt_read_ordered(const tm_word *addr, int dependent);

/**
 * Writes a word outside a transaction. Running transactions that have read it will conflict.
 */
TM_API tm_status nt_write(tm_word *addr, tm_word value);

/**
 * Writes `desired` if the word holds `expected`, in one step, and else returns `TM_MISMATCH`.
 * Either way `*old` gets what the word held, unless `old` is null.
 */
TM_API tm_status nt_cas(tm_word *addr, tm_word expected, tm_word desired, tm_word *old);

/**
 * Adds to a word in one step, wrapping around. `*old` gets what it held, unless `old` is null.
 */
TM_API tm_status nt_fetch_add(tm_word *addr, tm_word delta, tm_word *old);

/**
 * Writes a word, and in the same step gives `*old` what it held, unless `old` is null.
 */
TM_API tm_status nt_swap(tm_word *addr, tm_word value, tm_word *old);

/**
 * Reads a byte, with the barrier under every model. Errors are as for `nt_read`.
 */
TM_API uint8_t nt_read_u8(const uint8_t *addr);

/**
 * Writes a byte, and leaves the rest of the word alone.
 */
TM_API tm_status nt_write_u8(uint8_t *addr, uint8_t value);

/**
 * Reads 2 aligned bytes, with the barrier under every model. Errors are as for `nt_read`.
 */
TM_API uint16_t nt_read_u16(const uint16_t *addr);

/**
 * Writes 2 aligned bytes, and leaves the rest of the word alone.
 */
TM_API tm_status nt_write_u16(uint16_t *addr, uint16_t value);

/**
 * Reads 4 aligned bytes, with the barrier under every model. Errors are as for `nt_read`.
 */
TM_API uint32_t nt_read_u32(const uint32_t *addr);

/**
 * Writes 4 aligned bytes, and leaves the rest of the word alone.
 */
TM_API tm_status nt_write_u32(uint32_t *addr, uint32_t value);

/**
 * Copies shared bytes at any alignment to `out`, a word at a time, each with its barrier. For a
 * snapshot of several words, use a transaction.
 */
TM_API tm_status nt_read_bytes(const void *addr, void *out, size_t bytes);

/**
 * Copies bytes to shared memory at any alignment, as one write: no transaction sees only some.
 */
TM_API tm_status nt_write_bytes(void *addr, const void *from, size_t bytes);

/**
 * Makes the words that hold `bytes` bytes from an aligned address private to this thread, which
 * may then use plain loads and stores. Other threads' transactions and writes on them get
 * `TM_ERR_PRIVATE` until `tm_publish`, `tm_free` or the thread's exit. Publish before `free`.
 */
TM_API tm_status tm_privatize(void *addr, size_t bytes);

/**
 * Makes words that are private to this thread shared again: all of them, or on an error none.
 */
TM_API tm_status tm_publish(void *addr, size_t bytes);

/**
 * Sets the model and engine of the process, by their names in any letter case. Null stands for
 * `JUNGLE_MODEL` or `JUNGLE_ENGINE`, else "sc" and "records". No program needs to call this.
 *
 * The engine can change only while no transaction runs. `tm_last_message` explains a refusal.
 */
TM_API tm_status tm_init(const char *model, const char *engine);

/**
 * As `tm_init`, with the guarantee: "opacity" or "sgla". Null stands for `JUNGLE_GUARANTEE`, else
 * "opacity".
 */
TM_API tm_status tm_init_guarantee(const char *model, const char *engine, const char *guarantee);

/**
 * The name of the run-time model, or null if the environment's settings are refused.
 */
TM_API const char *tm_model_name(void);

/**
 * The name of the engine, or null if the environment's settings are refused.
 */
TM_API const char *tm_engine_name(void);

/**
 * The name of the guarantee, or null if the environment's settings are refused.
 */
TM_API const char *tm_guarantee_name(void);

/**
 * The library's version, such as "0.1.0".
 */
TM_API const char *tm_version(void);

/**
 * The cause of a status and the way out. Never null.
 */
TM_API const char *tm_strerror(tm_status status);

/**
 * The name of a status, such as "TM_CONFLICT". Never null.
 */
TM_API const char *tm_status_name(tm_status status);

/**
 * The status of this thread's last call that failed with anything but a conflict. It gives the
 * cause for calls that return no status, such as `tm_start`, `tm_malloc` and `nt_read`.
 */
TM_API tm_status tm_last_error(void);

/**
 * The message of `tm_last_error`, with details such as the name that was unknown. It is valid
 * until this thread's next call that fails. Never null.
 */
TM_API const char *tm_last_message(void);

/**
 * Starts a transaction, which exactly one `tm_commit` or `tm_abort` must end. Inside another
 * transaction it nests: an inner abort undoes only the inner writes.
 *
 * Returns null only on an error, which `tm_last_error` names.
 */
TM_API struct tm_tx *tm_start(void);

/**
 * Ends the transaction, and commits it unless it has failed. `TM_CONFLICT` means: run it again.
 */
TM_API tm_status tm_commit(struct tm_tx *tx);

/**
 * Ends the transaction, and discards its writes, allocations and frees.
 */
TM_API tm_status tm_abort(struct tm_tx *tx);

/**
 * `TM_OK`, or the reason why the transaction can no longer commit.
 */
TM_API tm_status tm_check(struct tm_tx *tx);

/**
 * The calling thread's innermost open transaction, or null.
 */
TM_API struct tm_tx *tm_current(void);

/**
 * Reads a word. `*out` is written only on success.
 *
 * After a bad argument the transaction can go on. After any other failure of a read or write it
 * cannot commit, and each further call returns that status.
 */
TM_API tm_status tm_read(struct tm_tx *tx, const tm_word *addr, tm_word *out);

/**
 * Writes a word. No other thread sees the value before the commit.
 */
TM_API tm_status tm_write(struct tm_tx *tx, tm_word *addr, tm_word value);

/**
 * Reads a byte.
 */
TM_API tm_status tm_read_u8(struct tm_tx *tx, const uint8_t *addr, uint8_t *out);

/**
 * Writes a byte, and leaves the rest of the word alone.
 */
TM_API tm_status tm_write_u8(struct tm_tx *tx, uint8_t *addr, uint8_t value);

/**
 * Reads 2 aligned bytes.
 */
TM_API tm_status tm_read_u16(struct tm_tx *tx, const uint16_t *addr, uint16_t *out);

/**
 * Writes 2 aligned bytes, and leaves the rest of the word alone.
 */
TM_API tm_status tm_write_u16(struct tm_tx *tx, uint16_t *addr, uint16_t value);

/**
 * Reads 4 aligned bytes.
 */
TM_API tm_status tm_read_u32(struct tm_tx *tx, const uint32_t *addr, uint32_t *out);

/**
 * Writes 4 aligned bytes, and leaves the rest of the word alone.
 */
TM_API tm_status tm_write_u32(struct tm_tx *tx, uint32_t *addr, uint32_t value);

/**
 * Copies shared bytes at any alignment to `out`, which is the caller's own memory.
 */
TM_API tm_status tm_read_bytes(struct tm_tx *tx, const void *addr, void *out, size_t bytes);

/**
 * Copies bytes from `from`, which is the caller's own memory, to shared memory at any alignment.
 */
TM_API tm_status tm_write_bytes(struct tm_tx *tx, void *addr, const void *from, size_t bytes);

/**
 * Allocates with `malloc`. An abort frees the block. Until the commit it is private to the
 * transaction, which may also use plain loads and stores on it.
 *
 * Returns null on an error, which `tm_last_error` names. The transaction can go on.
 */
TM_API void *tm_malloc(struct tm_tx *tx, size_t bytes);

/**
 * Frees a block from `tm_malloc` or `malloc` after the commit, once no transaction can still read
 * it. Null is ignored.
 */
TM_API tm_status tm_free(struct tm_tx *tx, void *block);

/**
 * Frees now what this thread has passed to `tm_free`, as far as no running transaction can still
 * read it. This also happens by itself, in batches.
 */
TM_API void tm_collect(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* JUNGLE_STM_H */

#include "jungle_stm_inline.h"
