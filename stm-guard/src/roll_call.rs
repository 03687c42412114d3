//! Reaches the threads that are already running when the guard starts, by a signal to each.

use crate::context::Context;
use crate::pages::table;
use crate::sys::{self, Apart, File, address};
use crate::{signals, threads};
use jungle_stm::hardware::os::now;
use libc::{REG_RAX, REG_RIP, c_int, siginfo_t};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

/// The signal by which glibc reaches all threads for `setuid`. It lets no program block that.
pub const ROLL_CALL: c_int = 33;

/// Linux numbers threads below this.
const MOST_THREADS: usize = 1 << 22;

/// Nanoseconds that a thread has to answer.
const PATIENCE: u64 = 10_000_000_000;

/// SeqCst throughout.
struct RollCall {
    /// The thread that is being called, or 0 once it has answered.
    called: AtomicUsize,
    /// The system call that it was last seen in, and the address after that.
    system_call: [AtomicUsize; 2],
    /// The calling thread, while those that have answered must wait.
    is_running: AtomicUsize,
}

static ROLL: Apart<RollCall> = Apart(RollCall {
    called: AtomicUsize::new(0),
    system_call: [const { AtomicUsize::new(0) }; 2],
    is_running: AtomicUsize::new(0),
});

/// Enrols all threads. Each waits until all have, so none sees the process half guarded.
pub fn enrol_all() {
    signals::actions::take_over();
    ROLL.is_running.store(sys::me(), SeqCst);
    let own = sys::ids().1;
    let (answered, mut count) = (table::map(MOST_THREADS / 8, libc::MAP_PRIVATE), 1);
    // SAFETY: the memory is new and zeroed.
    let seen = unsafe { &mut *sys::pointer::<[u8; MOST_THREADS / 8]>(answered) };
    // A thread that had not answered yet may have started another, or replaced a handler.
    while std::mem::take(&mut count) != 0 {
        for_each_thread(|thread| {
            let (byte, bit) = (&mut seen[thread / 8], 1 << (thread % 8));
            if thread != own && *byte & bit == 0 {
                *byte |= bit;
                count += 1;
                call(thread);
            }
        });
        signals::actions::take_over();
    }
    // SAFETY: nothing refers to the memory any more.
    unsafe { sys::call(libc::SYS_munmap, [answered, MOST_THREADS / 8]) };
    call(own);
    ROLL.is_running.store(0, SeqCst);
}

/// Others may be waiting with `malloc`'s lock, so this does not allocate.
fn for_each_thread(mut action: impl FnMut(usize)) {
    let Some(directory) = File::open(format_args!("/proc/self/task")) else {
        sys::stop(format_args!("the store guard cannot list /proc/self/task"));
    };
    let mut buffer = [0; 1024];
    while let mut entries @ [_, ..] = directory.fill(libc::SYS_getdents64, &mut buffer) {
        while let Some(&[low, high]) = entries.get(16..18) {
            let (entry, rest) = entries.split_at(u16::from_ne_bytes([low, high]).into());
            let name = std::ffi::CStr::from_bytes_until_nul(&entry[19..]).unwrap_or_default();
            name.to_str()
                .ok()
                .and_then(|name| name.parse().ok())
                .map(&mut action);
            entries = rest;
        }
    }
}

fn read_task_file<'a>(thread: usize, name: &str, buffer: &'a mut [u8]) -> Option<&'a str> {
    let bytes =
        File::open(format_args!("/proc/self/task/{thread}/{name}"))?.fill(libc::SYS_read, buffer);
    // Only a thread's name, which ends in the last parenthesis, may not be text.
    str::from_utf8(bytes.rsplit(|&byte| byte == b')').next()?).ok()
}

/// Returns once the thread has answered or ended.
fn call(thread: usize) {
    let mut buffer = [0; 512];
    let seen = read_task_file(thread, "syscall", &mut buffer).and_then(|text| {
        let (number, place) = (
            text.split(' ').next()?,
            text.trim_end().rsplit("0x").next()?,
        );
        Some([number.parse().ok()?, usize::from_str_radix(place, 16).ok()?])
    });
    for (place, value) in std::iter::zip(&ROLL.system_call, seen.unwrap_or_default()) {
        place.store(value, SeqCst);
    }
    ROLL.called.store(thread, SeqCst);
    // SAFETY: zeros are a valid `siginfo_t`.
    let mut info: siginfo_t = unsafe { std::mem::zeroed() };
    info.si_code = libc::SI_QUEUE;
    let args = [sys::ids().0, thread, ROLL_CALL as usize, address(&info)];
    // SAFETY: the call only reads `info`, and the handler is in place.
    unsafe { sys::call(libc::SYS_rt_tgsigqueueinfo, args) };
    let deadline = now() + PATIENCE;
    while ROLL.called.load(SeqCst) != 0 {
        if read_task_file(thread, "stat", &mut buffer).is_none_or(|state| state.starts_with(" Z")) {
            return;
        }
        if now() > deadline {
            sys::stop(format_args!(
                "thread {thread} does not answer the store guard\n  start the guard before that thread"
            ));
        }
        sys::nap();
    }
}

/// Returns whether the signal was the guard's. Those of glibc come by `tgkill`.
pub fn answer(signal: c_int, info: &siginfo_t, context: &mut Context) -> bool {
    if signal != ROLL_CALL || info.si_code != libc::SI_QUEUE {
        return false;
    }
    let [number, place] = ROLL.system_call.each_ref().map(|value| value.load(SeqCst));
    resume_interrupted_call(context, (place == context[REG_RIP]).then_some(number));
    threads::enrol_running(context);
    let is_caller = ROLL.is_running.load(SeqCst) == sys::me();
    ROLL.called.store(0, SeqCst);
    while !is_caller && ROLL.is_running.load(SeqCst) != 0 {
        sys::nap();
    }
    true
}

/// A `sleep` or `poll` must not fail because of a signal that the program knows nothing of. If the
/// thread was not seen in its call, the number is in the `mov eax` before it, as glibc makes calls.
fn resume_interrupted_call(context: &mut Context, seen: Option<usize>) {
    if context[REG_RAX] as isize != sys::failure(libc::EINTR) || context[REG_RIP] % sys::PAGE < 7 {
        return;
    }
    // SAFETY: these bytes are on the page that the thread is executing.
    let number = match unsafe { sys::pointer::<[u8; 7]>(context[REG_RIP] - 7).read() } {
        [0xb8, low, high, 0, 0, 0x0f, 0x05] => Some(u16::from_le_bytes([low, high]).into()),
        [.., 0x0f, 0x05] => seen,
        _ => None,
    };
    if let Some(number) = number {
        context[REG_RAX] = number;
        context.repeat_system_call();
    }
}
