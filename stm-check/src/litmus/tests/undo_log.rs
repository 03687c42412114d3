//! A faulty engine: under a global lock it writes in place, and undoes that if it aborts.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use jungle_stm::engine::{Atomic, Bytes, Failure, Peer, Platform, Protocol, Tx, Update, Watch};
use jungle_stm::{Error, ReadKind, Result};

use crate::litmus::driver::Subject;
use crate::litmus::explorer::{Simulator, Word};

pub struct UndoLog {
    lock: Word,
    platform: Simulator,
}

impl UndoLog {
    pub fn boxed(platform: Simulator) -> Box<dyn Subject<Simulator>> {
        let lock = Word::new(0);
        Box::new(Self { lock, platform })
    }

    fn word(&self, address: usize) -> &Word {
        // SAFETY: the simulator checks every address.
        unsafe { self.platform.word(address) }
    }

    fn lock(&self) {
        while self.lock.fetch_or(1, SeqCst) == 1 {
            self.platform.wait_while(&self.lock, 1, None);
        }
    }

    /// Moves what `Tx` has just buffered into memory, and notes the old value in `seen`.
    fn write_through(&self, tx: &mut Tx<Simulator>) {
        for write in tx.writes.iter() {
            let word = self.word(write.address);
            if tx.seen.find(write.address).is_none() {
                let old = word.load(SeqCst);
                tx.seen.push(write.address, old, Bytes::ALL, 0, 1).unwrap();
            }
            word.store(write.value, SeqCst);
        }
        tx.writes.clear();
    }
}

impl Subject<Simulator> for UndoLog {
    fn named_words(&self) -> Vec<(&'static str, &Word)> {
        vec![("the lock", &self.lock)]
    }
}

impl Protocol<Simulator> for UndoLog {
    fn platform(&self) -> &Simulator {
        &self.platform
    }

    fn begin(&self, _: &mut Tx<Simulator>) -> Result<()> {
        self.lock();
        Ok(())
    }

    unsafe fn load(&self, tx: &mut Tx<Simulator>, address: usize) -> Result<usize, Failure> {
        self.write_through(tx);
        Ok(self.word(address).load(SeqCst))
    }

    unsafe fn admit_write(&self, tx: &mut Tx<Simulator>, _: usize) -> Result<(), Failure> {
        self.write_through(tx);
        Ok(())
    }

    unsafe fn commit(&self, tx: &mut Tx<Simulator>) -> Result<(), Failure> {
        self.write_through(tx);
        tx.seen.clear();
        self.lock.store(0, SeqCst);
        Ok(())
    }

    /// This runs only after an abort, since the transactions here stay plain.
    fn release(&self, tx: &mut Tx<Simulator>) {
        self.write_through(tx);
        for old in tx.seen.iter() {
            self.word(old.address).store(old.value, SeqCst);
        }
        tx.seen.clear();
        self.lock.store(0, SeqCst);
    }

    unsafe fn nt_read(&self, _: usize, address: usize, _: ReadKind) -> usize {
        self.word(address).load(SeqCst)
    }

    unsafe fn nt_update(
        &self,
        _: &Peer<Simulator>,
        address: usize,
        update: Update,
    ) -> Result<usize> {
        self.lock();
        // SAFETY: the simulator checks every address.
        let old = unsafe { self.platform.update(address, update) };
        self.lock.store(0, SeqCst);
        Ok(old)
    }

    fn make_irrevocable(&self, _: &mut Tx<Simulator>) -> Result<(), Failure> {
        Err(Error::Unsupported.into())
    }

    unsafe fn make_serial(&self, _: &mut Tx<Simulator>) -> Result<(), Failure> {
        Err(Error::Unsupported.into())
    }

    unsafe fn watch(
        &self,
        _: &mut Tx<Simulator>,
        _: Option<Waker>,
    ) -> Result<Watch<Simulator>, Failure> {
        Err(Error::Unsupported.into())
    }

    fn unwatch(&self, _: Watch<Simulator>) {}

    unsafe fn nt_exclusive(
        &self,
        _: &Peer<Simulator>,
        _: Range<usize>,
        _: &mut dyn FnMut(),
    ) -> Result<()> {
        Err(Error::Unsupported)
    }
}
