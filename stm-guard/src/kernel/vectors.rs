//! Calls that read into a list of buffers.

use super::bounce::{Buffers, Return, needs_no_buffer};
use super::outputs::{self, LONGEST_TRANSFER, MOST_VECTORS};
use crate::context::{Fault, copy, deliver, fetch};
use crate::sys::{self, Args, address, failure};
use jungle_stm::hardware::os::now;
use std::mem::offset_of;

/// Runs `read` on one buffer in place of a list of them, and distributes what it has read.
pub unsafe fn scatter(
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

/// `recvmsg`.
pub unsafe fn receive(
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
pub unsafe fn receive_many(
    [socket, headers, count, flags, timeout, _]: Args,
) -> Result<isize, Fault> {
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
            match outputs::run(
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
