//! The general fall-back: opens the page, and lets the thread run one instruction.
//!
//! Other threads' stores do not trap meanwhile. So the step counts as a write to every word of the
//! page, which covers those too.

use crate::context::Context;
use crate::locks::{Covered, Machine};
use crate::pages::{self, READ_ONLY, WRITABLE};
use crate::signals::{self, OURS, SYNCHRONOUS};
use crate::sys::{self, PAGE};
use crate::write::Write;
use libc::{REG_EFL, c_int, siginfo_t};

const TRAP_FLAG: usize = 1 << 8;

/// A scatter has sixteen elements, each of which may cross a page.
const MOST_PAGES: usize = 32;

/// A write during which guarded pages are open to every store.
pub struct Opening {
    write: Write,
    pages: [usize; MOST_PAGES],
    len: usize,
}

impl Opening {
    pub fn new(write: Write) -> Self {
        Self {
            write,
            pages: [0; MOST_PAGES],
            len: 0,
        }
    }

    pub fn open(&mut self, page: usize) {
        let Some(place) = self.pages.get_mut(self.len) else {
            sys::stop(format_args!(
                "one instruction writes to more than {MOST_PAGES} guarded pages"
            ));
        };
        *place = page;
        self.len += 1;
        self.write.own(page..page + PAGE);
        pages::set_protection(&self.write.machine, page..page + PAGE, WRITABLE);
    }

    pub fn close(self) {
        let opened = self.pages[..self.len].iter().map(|&page| page..page + PAGE);
        for page in opened.clone() {
            pages::set_protection(&self.write.machine, page, READ_ONLY);
        }
        self.write.end(opened);
    }
}

struct Step {
    opening: Opening,
    mask: u64,
    trap_flag: usize,
}

/// The step of the thread that holds the machine lock.
static STEP: Covered<Option<Step>> = Covered::new(None);

/// Has the thread run its next instruction with the page open, and keeps the write until then.
pub fn begin(write: Write, page: usize, context: &mut Context) {
    let mut opening = Opening::new(write);
    opening.open(page);
    let step = Step {
        opening,
        mask: context.mask,
        trap_flag: context[REG_EFL] & TRAP_FLAG,
    };
    STEP.with(&Machine::lock(), |place| *place = Some(step));
    context.mask |= !(OURS | SYNCHRONOUS);
    context[REG_EFL] |= TRAP_FLAG;
}

/// Opens a further page for the calling thread's step, and returns whether it has one.
pub fn extend(page: usize) -> bool {
    let open = |step: &mut Step| step.opening.open(page);
    Machine::is_mine()
        && STEP
            .with(&Machine::lock(), |step| step.as_mut().map(open))
            .is_some()
}

/// Ends the calling thread's step, and returns whether it had one.
#[inline(never)]
pub fn finish(context: &mut Context) -> bool {
    let Some(step) = Machine::is_mine()
        .then(|| STEP.with(&Machine::lock(), Option::take))
        .flatten()
    else {
        return false;
    };
    context.mask = step.mask;
    context[REG_EFL] = context[REG_EFL] & !TRAP_FLAG | step.trap_flag;
    step.opening.close();
    true
}

pub extern "C-unwind" fn on_trap(signal: c_int, info: &mut siginfo_t, context: &mut Context) {
    if info.si_code <= 0 || !finish(context) {
        signals::pass_on(signal, info, context);
    }
}
