//! Linux's `membarrier`: a fence on all threads, so that their own paths need none.

use std::ffi::c_int;

/// It leaves the program's `errno` alone.
fn membarrier_command(command: c_int) -> libc::c_long {
    // SAFETY: the call takes no pointers.
    unsafe {
        let errno = *libc::__errno_location();
        let result = libc::syscall(libc::SYS_membarrier, command, 0, 0);
        *libc::__errno_location() = errno;
        result
    }
}

/// Whether [`membarrier`] works here.
pub fn has_membarrier() -> bool {
    let offered = membarrier_command(libc::MEMBARRIER_CMD_QUERY);
    offered > 0 && offered & libc::c_long::from(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0
}

/// Prepares for [`membarrier`]. With several threads, the first call takes milliseconds.
pub fn register_membarrier() -> bool {
    membarrier_command(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0
}

/// Runs a full fence on every thread of the process. Returns false if the kernel refuses.
pub fn membarrier() -> bool {
    let fence = || membarrier_command(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED) == 0;
    fence() || (register_membarrier() && fence())
}

/// Registering for [`membarrier`] is free while the process has one thread, so that is done on loading.
#[used]
#[unsafe(link_section = ".init_array")]
static REGISTER_EARLY: extern "C" fn() = {
    extern "C" fn register() {
        // SAFETY: where glibc has this symbol, it is a byte that is not 0 while there is one thread.
        unsafe {
            match libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()) {
                flag if flag.is_null() => _ = libc::dlerror(),
                flag if *flag.cast::<u8>() == 0 => {}
                _ => _ = register_membarrier(),
            }
        }
    }
    register
};
