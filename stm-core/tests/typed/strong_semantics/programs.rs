//! The programs. A reference to the one object of a program is 1, and null is 0.

use super::Step::{Protected, Unprotected};
use super::{Memory, Program};
use jungle_stm::Result;

const X: usize = 0;
const Y: usize = 2;
const VAL: usize = 4;
const SHARED: usize = 4;
/// Two fields in one word.
const F: usize = 6;
const G: usize = 7;
/// Stands for the paper's -1.
const NONE: u32 = u32::MAX;

fn load(memory: &mut dyn Memory, variable: usize, register: &mut u32) -> Result<()> {
    memory.get(variable).map(|value| *register = value)
}

fn add(memory: &mut dyn Memory, variable: usize, amount: u32) -> Result<()> {
    let value = memory.get(variable)?;
    memory.set(variable, value + amount)
}

fn set_if(condition: bool, memory: &mut dyn Memory, variable: usize, value: u32) -> Result<()> {
    match condition {
        true => memory.set(variable, value),
        false => Ok(()),
    }
}

fn load_if(condition: bool, memory: &mut dyn Memory, variable: usize) -> Result<u32> {
    match condition {
        true => memory.get(variable),
        false => Ok(NONE),
    }
}

#[test]
fn non_repeatable_reads() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, r| {
                load(m, X, &mut r[0])?;
                load(m, X, &mut r[1])
            })],
            &[Unprotected(&[|m, _| m.set(X, 1)])],
        ],
        is_anomaly: |_, r| r[0][0] != r[0][1],
    }
    .check();
}

#[test]
fn intermediate_lost_updates() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| add(m, X, 1))],
            &[Unprotected(&[|m, _| m.set(X, 10)])],
        ],
        is_anomaly: |store, _| store[X] == 1,
    }
    .check();
}

#[test]
fn intermediate_dirty_reads() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| add(m, X, 1).and_then(|()| add(m, X, 1)))],
            &[Unprotected(&[|m, r| load(m, X, &mut r[0])])],
        ],
        is_anomaly: |_, r| r[1][0] == 1,
    }
    .check();
}

/// The write to `Y` is what makes the fragment abort, here and in the next program.
#[test]
fn speculative_lost_updates() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| set_if(m.get(Y)? == 0, m, X, 1))],
            &[Unprotected(&[|m, _| m.set(X, 2), |m, _| m.set(Y, 1)])],
        ],
        is_anomaly: |store, _| store[X] == 0,
    }
    .check();
}

#[test]
fn speculative_dirty_reads() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| set_if(m.get(Y)? == 0, m, X, 1))],
            &[Unprotected(&[
                |m, r| load(m, X, &mut r[0]),
                |m, r| set_if(r[0] == 1, m, Y, 1),
            ])],
        ],
        is_anomaly: |store, _| (store[X], store[Y]) == (0, 1),
    }
    .check();
}

#[test]
fn overlapped_writes() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| m.set(VAL, 1).and_then(|()| m.set(X, 1)))],
            &[Unprotected(&[
                |m, r| load(m, X, &mut r[1]),
                |m, r| load_if(r[1] != 0, m, VAL).map(|value| r[0] = value),
            ])],
        ],
        is_anomaly: |_, r| r[1][0] == 0,
    }
    .check();
}

#[test]
fn buffered_writes() {
    Program {
        initial: &[(X, 1), (VAL, 1)],
        methods: &[
            &[
                Protected(|m, r| load(m, X, &mut r[0]).and_then(|()| m.set(X, 0))),
                Unprotected(&[
                    |m, r| load(m, VAL, &mut r[1]),
                    |m, r| load(m, VAL, &mut r[2]),
                    |m, _| m.set(VAL, 0),
                ]),
            ],
            &[Protected(|m, _| match m.get(X)? {
                0 => Ok(()),
                _ => add(m, VAL, 1),
            })],
        ],
        is_anomaly: |store, r| r[0][1] != r[0][2] || store[VAL] != 0,
    }
    .check();
}

#[test]
fn granular_inconsistent_reads() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, r| {
                m.set(F, 5)?;
                load_if(m.get(X)? == 1, m, G).map(|value| r[0] = value)
            })],
            &[Unprotected(&[|m, _| m.set(G, 1), |m, _| m.set(X, 1)])],
        ],
        is_anomaly: |_, r| r[0][0] == 0,
    }
    .check();
}

#[test]
fn granular_lost_updates() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| m.set(F, 1))],
            &[Unprotected(&[|m, _| m.set(G, 1)])],
        ],
        is_anomaly: |store, _| store[G] == 0,
    }
    .check();
}

/// `Y` and `VAL` are the paper's `u` and `v`.
#[test]
fn zombie_transactions() {
    Program {
        initial: &[],
        methods: &[
            &[Protected(|m, _| {
                assert_eq!(m.get(Y)?, m.get(VAL)?, "a zombie would now write X");
                Ok(())
            })],
            &[Protected(|m, _| add(m, Y, 1).and_then(|()| add(m, VAL, 1)))],
            &[Unprotected(&[|m, r| load(m, X, &mut r[0])])],
        ],
        is_anomaly: |_, r| r[2][0] != 0,
    }
    .check();
}

#[test]
fn privatization() {
    Program {
        initial: &[(SHARED, 1)],
        methods: &[
            &[
                Protected(|m, _| m.set(SHARED, 0)),
                Unprotected(&[|m, r| load(m, X, &mut r[0]), |m, r| m.set(X, r[0] + 1)]),
            ],
            &[Protected(|m, _| set_if(m.get(SHARED)? == 1, m, X, 42))],
        ],
        is_anomaly: |store, _| store[X] == 42,
    }
    .check();
}

/// The reader loads `X` early, as the compiler of the paper's example has it do.
#[test]
fn publication() {
    Program {
        initial: &[],
        methods: &[
            &[
                Unprotected(&[|m, _| m.set(X, 42)]),
                Protected(|m, _| m.set(SHARED, 1)),
            ],
            &[Protected(|m, r| {
                let early = m.get(X)?;
                r[0] = if m.get(SHARED)? == 1 { early } else { NONE };
                Ok(())
            })],
        ],
        is_anomaly: |_, r| r[1][0] == 0,
    }
    .check();
}
