//! Writes random programs, each as a process and as a real `async fn` with the same body.
//!
//! `PEEKWARP_PROGRAMS=A..B` chooses their seeds.

mod expressions;
mod statements;

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

const VARIABLE: &str = "PEEKWARP_PROGRAMS";
const USUAL: Range<u64> = 0..16;

fn main() {
    println!("cargo::rerun-if-env-changed={VARIABLE}");
    let seeds = std::env::var(VARIABLE).map_or(USUAL, |text| {
        let (first, end) = text.split_once("..").expect("the seeds are A..B");
        first.parse().expect("A is a number")..end.parse().expect("B is a number")
    });
    let (mut functions, mut list) = (String::new(), String::new());
    for seed in seeds.clone() {
        let callee = (seed > seeds.start && seed % 2 == 1).then(|| seed - 1);
        let body = Generator::new(seed, callee).body();
        writeln!(
            functions,
            "async fn program{seed}(env, mut a: u64, mut b: u64) -> Result<u64> {body}"
        )
        .unwrap();
        write!(list, "program{seed}, ").unwrap();
    }
    let folder = std::env::var("OUT_DIR").expect("Cargo sets it");
    let source = format!("both_ways! {{\n[{list}]\n{functions}}}\n");
    std::fs::write(Path::new(&folder).join("programs.rs"), source)
        .expect("the folder can be written");
}

struct Generator {
    random: u64,
    /// A program that this one may call.
    callee: Option<u64>,
    /// The mutable `u64`s in scope.
    numbers: Vec<String>,
    /// How many of those belong to outer blocks.
    outer: usize,
    targets: Vec<Target>,
    names: u32,
    /// How many more compound statements and expressions there may be.
    budget: u32,
}

/// What a `break` can leave.
#[derive(Clone)]
struct Target {
    label: String,
    is_loop: bool,
    has_value: bool,
}

impl Generator {
    fn new(seed: u64, callee: Option<u64>) -> Self {
        Self {
            random: seed,
            callee,
            numbers: vec!["a".to_owned(), "b".to_owned()],
            outer: 0,
            targets: Vec::new(),
            names: 0,
            budget: 22,
        }
    }

    fn body(mut self) -> String {
        let mut statements = String::new();
        while self.budget > 0 {
            statements += &(self.statement() + "hold(1.0).await;\n");
        }
        format!("{{\n{statements}Ok(mix(a, {}))\n}}", self.number())
    }

    /// By SplitMix64.
    fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let x = (self.random ^ self.random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (x >> 32) as usize % bound
    }

    fn spend(&mut self) -> bool {
        let has_any = self.budget > 0;
        self.budget -= u32::from(has_any);
        has_any
    }

    fn new_name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn number(&mut self) -> String {
        let index = self.below(self.numbers.len());
        self.numbers[index].clone()
    }

    /// A few statements and then the `end`, with the numbers that a pattern has `bound` in scope.
    fn block(&mut self, bound: &[&str], end: impl FnOnce(&mut Self) -> String) -> String {
        let outer = std::mem::replace(&mut self.outer, self.numbers.len());
        self.numbers
            .extend(bound.iter().map(|name| (*name).to_owned()));
        let statements: String = (0..=self.below(3)).map(|_| self.statement()).collect();
        let end = end(self);
        self.numbers.truncate(self.outer);
        self.outer = outer;
        format!("{{\n{statements}{end}}}")
    }

    /// It gives the label, and what `inside` has made.
    fn target(
        &mut self,
        is_loop: bool,
        has_value: bool,
        inside: impl FnOnce(&mut Self) -> String,
    ) -> (String, String) {
        let label = format!("'{}", self.new_name());
        self.targets.push(Target {
            label: label.clone(),
            is_loop,
            has_value,
        });
        let inside = inside(self);
        self.targets.pop();
        (label, inside)
    }
}
