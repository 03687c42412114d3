//! The child of a `vfork` or `posix_spawn`.
//!
//! Until it ends or calls `exec`, it runs on its parent's memory, guarded pages included, and with
//! its parent's [`Local`](sys::Local). Its signal actions and mask are its own, and it usually
//! resets them. It must keep the guard's signals, and leave the parent's state as it is.

use crate::context::{Context, Fault};
use crate::signals::{self, actions};
use crate::sys::{self, Args, local};
use crate::threads;
use libc::c_long;

pub fn enrol_child() {
    // `CLONE_CLEAR_SIGHAND` leaves it none. That is for libc's own use, which stores to its stack.
    if actions::has_guards_handler(libc::SIGSYS) {
        local().borrower.set(sys::ids().1);
        threads::finish_enrolment();
    }
}

/// Whether the caller is such a child. The parent sleeps while there is one.
pub fn is_child() -> bool {
    let borrower = &local().borrower;
    if borrower.get() != 0 && borrower.get() != sys::ids().1 {
        borrower.set(0);
    }
    borrower.get() != 0
}

/// Makes a call of the child's, unless it is to be made as for any thread.
pub unsafe fn mediate(
    number: c_long,
    args: Args,
    context: &mut Context,
) -> Option<Result<isize, Fault>> {
    Some(match number {
        libc::SYS_rt_sigaction => actions::change_in_kernel(args),
        libc::SYS_rt_sigprocmask => {
            let parents = local().blocked.get();
            let result = signals::change_mask(args, context);
            local().blocked.set(parents);
            result
        }
        // SAFETY: the caller's promise.
        libc::SYS_exit | libc::SYS_sigaltstack => Ok(unsafe { sys::call(number, args) }),
        _ => return None,
    })
}
