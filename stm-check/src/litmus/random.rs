//! Seeded random programs, small enough to explore in full.

use fastrand::Rng;

use super::Program;

const VARIABLES: [&str; 3] = ["x", "y", "z"];

struct Generator {
    random: Rng,
    variables: &'static [&'static str],
    /// Every write has a value of its own, so that a read shows where it came from.
    writes: u32,
    registers: u32,
    /// The current thread's registers.
    own: Vec<String>,
    used: Vec<&'static str>,
}

impl Program {
    /// A program of two or three threads that mixes transactions, aborts, plain accesses, branches
    /// and dependencies. Within one release, a seed always gives the same program.
    pub fn random(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut generator = Generator {
            variables: &VARIABLES[..random.usize(2..=3)],
            random,
            writes: 0,
            registers: 0,
            own: Vec::new(),
            used: Vec::new(),
        };
        let text = format!("# random, from seed {seed}\n{}", generator.program());
        let program: Self = text.parse().expect("a generated program is well formed");
        program.named(format!("random-{seed}"))
    }
}

impl Generator {
    fn one_in(&mut self, chances: u32) -> bool {
        self.random.u32(..chances) == 0
    }

    fn program(&mut self) -> String {
        let mut text = String::new();
        if self.one_in(6) {
            text += "pack x y\n";
        }
        // The runs multiply with each thread, so three threads get fewer accesses.
        let sizes = match self.one_in(4) {
            true => vec![2, 1, 1],
            false => vec![self.random.usize(2..=4), self.random.usize(2..=3)],
        };
        for (index, size) in sizes.into_iter().enumerate() {
            text += &format!("thread p{} {{\n{}}}\n", index + 1, self.thread(size));
        }
        // Naming the variables makes their final values part of each history.
        let mut used = std::mem::take(&mut self.used);
        used.sort_unstable();
        used.dedup();
        let unchanged: Vec<String> = used.iter().map(|name| format!("{name} == 0")).collect();
        text + &format!("exists {}\n", unchanged.join(" and "))
    }

    fn thread(&mut self, mut accesses: usize) -> String {
        self.own.clear();
        let mut may_be_empty = true;
        let mut text = String::new();
        while accesses > 0 {
            if self.random.bool() {
                text += &format!("    {}\n", self.access());
                accesses -= 1;
                continue;
            }
            let length = match may_be_empty && self.one_in(10) {
                true => 0,
                false => self.random.usize(1..=accesses),
            };
            text += "    atomic {\n";
            for _ in 0..length {
                text += &format!("        {}\n", self.access());
            }
            if self.one_in(6) {
                text += "        abort\n";
            }
            text += "    }\n";
            accesses -= length;
            may_be_empty &= length > 0;
        }
        text
    }

    fn access(&mut self) -> String {
        let variable = self.variables[self.random.usize(..self.variables.len())];
        self.used.push(variable);
        let earlier = self.random.choice(&self.own).cloned();
        let access = if self.random.bool() {
            self.registers += 1;
            self.own.push(format!("r{}", self.registers));
            format!("r{} = read {variable}", self.registers)
        } else {
            self.writes += 1;
            format!("write {variable} {}", self.writes)
        };
        match (earlier, self.random.u32(..6)) {
            (Some(register), 0 | 1) => format!("{access} data={register}"),
            (Some(register), 2) => format!("if {register} == 0 {{ {access} }}"),
            (Some(register), 3) => format!("if {register} != 0 {{ {access} }}"),
            _ => access,
        }
    }
}
