//! `fork` beside transactions that are stepped by hand.

use jungle_stm::Error;
use jungle_stm::raw::{self, Detached};

/// More writes in a row than it ever takes to open the clock.
const STREAK: usize = 300_000;

#[test]
fn a_fork_within_a_detached_thread_keeps_its_hosts_transaction_isolated() {
    let [mut read, mut other] = [0usize; 2];
    let (read, other) = (&raw mut read, &raw mut other);
    let mut detached = Detached::new().unwrap();
    let host = raw::start().unwrap();
    // SAFETY: the words outlive all accesses, and the child only uses Jungle and exits.
    unsafe {
        host.read(read).unwrap();
        let child = detached.enter(|| libc::fork()).unwrap();
        if child == 0 {
            let written = detached.enter(|| {
                (0..STREAK).try_for_each(|value| raw::nt_write(other, value))?;
                raw::nt_write(read, 1)
            });
            let is_isolated = written == Ok(Ok(())) && host.read(read) == Err(Error::Conflict);
            libc::_exit(i32::from(!is_isolated));
        }
        let mut status = -1;
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
        assert_eq!(status, 0, "the host read two values from one word");
    }
    host.abort().unwrap();
}
