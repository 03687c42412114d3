//! Where system calls write. Listed are those that can block or cannot be repeated, and common
//! ones. All others, and `ioctl`, are [tried first](super::run_unknown).

use super::bounce::{Buffers, Return};
use super::vectors::{receive, receive_many, scatter};
use crate::context::{Fault, fetch};
use crate::locks::Machine;
use crate::sys::{self, Args, File};
use Output::{Address, Changed, Counted, Fields, Fixed};
use libc::{c_int, c_long};

/// The most that Linux transfers in one call.
pub const LONGEST_TRANSFER: usize = 0x7fff_f000;
pub const MOST_VECTORS: usize = 1024;

/// What a call writes through one argument, whose position comes first.
#[derive(Clone, Copy)]
enum Output {
    /// Items of this size, as many as the result says and no more than the next argument.
    Counted(usize, usize),
    /// This many bytes, on success.
    Fixed(usize, usize),
    /// This many bytes, which it also reads or does not always write.
    Changed(usize, usize),
    /// An array of this many bytes, in which it writes some fields of this size.
    Fields(usize, usize, usize),
    /// A socket's address or error, with its length behind the next argument.
    Address(usize),
}

#[allow(non_upper_case_globals)] // The names are libc's.
fn outputs(number: c_long, args: Args) -> ([Output; 4], usize) {
    use libc::*;
    fn list<const N: usize>(given: [Output; N]) -> ([Output; 4], usize) {
        (
            std::array::from_fn(|index| given.get(index).copied().unwrap_or(Fixed(0, 0))),
            N,
        )
    }
    let count = |position: usize| args[position] as u32 as usize;
    let (time, set) = (size_of::<timespec>(), count(0).div_ceil(64) * 8);
    let polled = Fields(0, count(1) * size_of::<pollfd>(), size_of::<c_short>());
    match number {
        SYS_read | SYS_pread64 | SYS_getdents | SYS_getdents64 | SYS_readlink => {
            list([Counted(1, 1)])
        }
        SYS_getrandom | SYS_getcwd => list([Counted(0, 1)]),
        SYS_readlinkat => list([Counted(2, 1)]),
        SYS_recvfrom => list([Counted(1, 1), Address(4)]),
        SYS_accept | SYS_accept4 => list([Address(1)]),
        // Reading the error clears it.
        SYS_getsockopt if [args[1] as c_int, args[2] as c_int] == [SOL_SOCKET, SO_ERROR] => {
            list([Address(3)])
        }
        SYS_stat | SYS_fstat | SYS_lstat => list([Fixed(1, size_of::<stat>())]),
        SYS_newfstatat => list([Fixed(2, size_of::<stat>())]),
        SYS_statx => list([Fixed(4, size_of::<statx>())]),
        SYS_clock_gettime => list([Fixed(1, time)]),
        SYS_pipe | SYS_pipe2 => list([Fixed(0, 8)]),
        SYS_socketpair => list([Fixed(3, 8)]),
        SYS_wait4 => list([Changed(1, 4), Changed(3, size_of::<rusage>())]),
        SYS_waitid => list([
            Changed(2, size_of::<siginfo_t>()),
            Changed(4, size_of::<rusage>()),
        ]),
        SYS_rt_sigtimedwait => list([Fixed(1, size_of::<siginfo_t>())]),
        SYS_poll => list([polled]),
        SYS_ppoll => list([polled, Changed(2, time)]),
        SYS_select | SYS_pselect6 if args[0] as c_int >= 0 => list([
            Changed(1, set),
            Changed(2, set),
            Changed(3, set),
            Changed(4, time),
        ]),
        SYS_epoll_wait | SYS_epoll_pwait | SYS_epoll_pwait2 => {
            list([Counted(1, size_of::<epoll_event>())])
        }
        SYS_nanosleep => list([Changed(1, time)]),
        SYS_clock_nanosleep => list([Changed(3, time)]),
        SYS_setitimer => list([Fixed(2, 2 * time)]),
        SYS_timer_settime | SYS_timerfd_settime => list([Fixed(3, 2 * time)]),
        SYS_prlimit64 => list([Fixed(3, size_of::<rlimit>())]),
        SYS_sendfile => list([Changed(2, 8)]),
        SYS_splice | SYS_copy_file_range => list([Changed(1, 8), Changed(3, 8)]),
        SYS_sendmmsg => list([Fields(
            1,
            count(2).min(MOST_VECTORS) * size_of::<mmsghdr>(),
            4,
        )]),
        SYS_msgrcv => list([Changed(1, args[2].min(LONGEST_TRANSFER) + 8)]),
        SYS_mq_timedreceive => list([Counted(1, 1), Fixed(3, 4)]),
        SYS_mq_getsetattr => list([Fixed(2, size_of::<mq_attr>())]),
        SYS_getxattr | SYS_lgetxattr | SYS_fgetxattr => list([Counted(2, 1)]),
        SYS_listxattr | SYS_llistxattr | SYS_flistxattr => list([Counted(1, 1)]),
        _ => list([]),
    }
}

pub unsafe fn run(number: c_long, args: Args) -> Result<isize, Fault> {
    let mut buffers = Buffers::default();
    // SAFETY: the caller's promise.
    unsafe {
        let result = match number {
            libc::SYS_readv | libc::SYS_preadv | libc::SYS_preadv2 => {
                let [file, list, count, offset, high, flags] = args;
                scatter(&mut buffers, list, count, |list, count| {
                    sys::call(number, [file, list, count, offset, high, flags])
                })
            }
            libc::SYS_recvmsg => receive(&mut buffers, args),
            libc::SYS_recvmmsg => receive_many(args),
            _ => run_listed(&mut buffers, number, args),
        };
        buffers.finish(result)
    }
}

unsafe fn run_listed(
    buffers: &mut Buffers,
    number: c_long,
    mut args: Args,
) -> Result<isize, Fault> {
    if matches!(number, libc::SYS_select | libc::SYS_pselect6)
        && args[0] as c_int > libc::FD_SETSIZE as c_int
    {
        // Linux goes no further, and the program's sets may not either.
        args[0] = descriptor_table_size().map_or(args[0], |size| size.min(args[0]));
    }
    let (outputs, len) = outputs(number, args);
    for &output in &outputs[..len] {
        match output {
            Counted(at, size) => {
                // Only the calls that count bytes take a full word as their limit.
                let items = if size == 1 {
                    args[at + 1]
                } else {
                    args[at + 1] as u32 as usize
                };
                buffers.substitute(
                    &mut args[at],
                    (items * size).min(LONGEST_TRANSFER),
                    Return::Counted(size),
                )?;
            }
            Fixed(at, size) => buffers.substitute(&mut args[at], size, Return::OnSuccess)?,
            Changed(at, size) => buffers.substitute(&mut args[at], size, Return::IfChanged)?,
            Fields(at, len, size) => {
                buffers.substitute(&mut args[at], len, Return::ChangedFields(size))?
            }
            Address(at) if args[at] == 0 => {}
            Address(at) => {
                // SAFETY: a length is a plain number.
                let room = unsafe { fetch::<u32>(args[at + 1]) }? as usize;
                buffers.substitute(
                    &mut args[at],
                    room.min(size_of::<libc::sockaddr_storage>()),
                    Return::IfChanged,
                )?;
                buffers.substitute(&mut args[at + 1], 4, Return::IfChanged)?;
            }
        }
    }
    // SAFETY: the caller's promise, and each buffer is as large as what it stands for.
    Ok(unsafe {
        if len == 0 {
            super::run_unknown(number, args)
        } else {
            sys::call(number, args)
        }
    })
}

#[cold]
#[inline(never)]
fn descriptor_table_size() -> Option<usize> {
    // The lock puts off a cancellation, which would leak the file.
    let (_machine, mut buffer) = (Machine::lock(), [0; 512]);
    let status =
        File::open(format_args!("/proc/thread-self/status"))?.fill(libc::SYS_read, &mut buffer);
    let mut lines = status.split(|&byte| byte == b'\n');
    let size = lines.find_map(|line| line.strip_prefix(b"FDSize:"))?;
    str::from_utf8(size).ok()?.trim().parse().ok()
}
