//! Where system calls write. Listed are all that can block or cannot be repeated, and common ones.

use super::bounce::{Buffers, Return, needs_no_buffer};
use crate::context::{Fault, copy, deliver, fetch};
use crate::sys::{self, Args, address, failure};
use Output::{Address, Changed, Counted, Fixed};
use jungle_stm::hardware::os::now;
use libc::c_long;
use std::mem::offset_of;

/// The most that Linux transfers in one call.
const LONGEST_TRANSFER: usize = 0x7fff_f000;
const MOST_VECTORS: usize = 1024;

/// What a call writes through one argument, whose position comes first.
#[derive(Clone, Copy)]
enum Output {
    /// Items of this size, as many as the result says and no more than the next argument.
    Counted(usize, usize),
    /// This many bytes, on success.
    Fixed(usize, usize),
    /// This many bytes, which it also reads or does not always write.
    Changed(usize, usize),
    /// A socket's address, with its length behind the next argument.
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
    match number {
        SYS_read | SYS_pread64 | SYS_getdents | SYS_getdents64 | SYS_readlink => {
            list([Counted(1, 1)])
        }
        SYS_getrandom | SYS_getcwd => list([Counted(0, 1)]),
        SYS_readlinkat => list([Counted(2, 1)]),
        SYS_recvfrom => list([Counted(1, 1), Address(4)]),
        SYS_accept | SYS_accept4 => list([Address(1)]),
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
        SYS_poll => list([Changed(0, count(1) * size_of::<pollfd>())]),
        SYS_ppoll => list([Changed(0, count(1) * size_of::<pollfd>()), Changed(2, time)]),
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
        SYS_sendmmsg => list([Changed(
            1,
            count(2).min(MOST_VECTORS) * size_of::<mmsghdr>(),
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

/// Runs `read` on one buffer in place of a list of them, and distributes what it has read.
unsafe fn scatter(
    buffers: &mut Buffers,
    list: usize,
    count: usize,
    read: impl FnOnce(usize, usize) -> isize,
) -> Result<isize, Fault> {
    if count > MOST_VECTORS {
        return Ok(read(list, count));
    }
    // SAFETY: an `iovec` is a start and a length.
    let vector = |index: usize| unsafe { fetch::<[usize; 2]>(list.wrapping_add(16 * index)) };
    let (mut total, mut is_direct) = (0usize, true);
    for index in 0..count {
        let [start, len] = vector(index)?;
        if len > isize::MAX as usize {
            return Ok(failure(libc::EINVAL));
        }
        total = (total + len).min(LONGEST_TRANSFER);
        is_direct &= needs_no_buffer(start, len);
    }
    if is_direct {
        return Ok(read(list, count));
    }
    let whole = [buffers.reserve(0, total, Return::Never)?, total];
    let (result, mut done) = (read(address(&whole), 1), 0);
    let due = total.min(result.max(0) as usize);
    for index in 0..count {
        let [start, len] = vector(index)?;
        let len = len.min(due - done);
        // SAFETY: the program asked for these bytes to be written.
        unsafe { copy(start, whole[0] + done, len) }?;
        done += len;
    }
    Ok(result)
}

/// A `msghdr` as plain numbers.
#[repr(C)]
struct Message {
    name: usize,
    name_len: u32,
    list: usize,
    count: usize,
    control: usize,
    control_len: usize,
    flags: u32,
}

unsafe fn receive(
    buffers: &mut Buffers,
    [socket, header, flags, ..]: Args,
) -> Result<isize, Fault> {
    // SAFETY: the caller's promise, and each buffer is as large as what it stands for.
    unsafe {
        let mut message: Message = fetch(header)?;
        let name_len = (message.name_len as usize).min(size_of::<libc::sockaddr_storage>());
        buffers.substitute(&mut message.name, name_len, Return::IfChanged)?;
        buffers.substitute(&mut message.control, message.control_len, Return::IfChanged)?;
        let result = scatter(buffers, message.list, message.count, |list, count| {
            (message.list, message.count) = (list, count);
            sys::call(
                libc::SYS_recvmsg,
                [socket, address(&raw mut message), flags],
            )
        })?;
        if result >= 0 {
            deliver(header + offset_of!(Message, name_len), &message.name_len)?;
            deliver(
                header + offset_of!(Message, control_len),
                &message.control_len,
            )?;
            deliver(header + offset_of!(Message, flags), &message.flags)?;
        }
        Ok(result)
    }
}

/// `recvmmsg`, one message at a time. As in Linux, the timeout is only looked at between them.
unsafe fn receive_many([socket, headers, count, flags, timeout, _]: Args) -> Result<isize, Fault> {
    const SECOND: u64 = 1_000_000_000;
    let wait_for_one = libc::MSG_WAITFORONE as usize;
    // SAFETY: the caller's promise. A time is two plain numbers.
    unsafe {
        let limit = (timeout != 0)
            .then(|| fetch::<[u64; 2]>(timeout))
            .transpose()?;
        let deadline = limit.map(|[seconds, rest]| {
            seconds
                .saturating_mul(SECOND)
                .saturating_add(rest)
                .saturating_add(now())
        });
        let mut received = 0;
        while received < (count as u32 as usize).min(MOST_VECTORS) {
            let header = headers + received * size_of::<libc::mmsghdr>();
            let hurry = if received > 0 && flags & wait_for_one != 0 {
                libc::MSG_DONTWAIT as usize
            } else {
                0
            };
            match run(
                libc::SYS_recvmsg,
                [socket, header, flags & !wait_for_one | hurry, 0, 0, 0],
            )? {
                error @ ..0 if received == 0 => return Ok(error),
                ..0 => break,
                len => deliver(header + offset_of!(libc::mmsghdr, msg_len), &(len as u32))?,
            }
            received += 1;
            if let Some(left) = deadline.map(|deadline| deadline.saturating_sub(now())) {
                deliver(timeout, &[left / SECOND, left % SECOND])?;
                if left == 0 {
                    break;
                }
            }
        }
        Ok(received as isize)
    }
}
