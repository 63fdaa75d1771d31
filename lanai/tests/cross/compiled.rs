//! Compiled functions give the same values on the emulator as natively.

use peekwarp_lanai::Cpu;

use crate::functions::FUNCTIONS;
use crate::memory::Memory;
use crate::random::Random;
use crate::{build, root};

/// The word at which the guest's start-up code looks for its arguments.
const ARGUMENTS: usize = 0x8000 / 4;
const EDGES: [u32; 9] = [
    0,
    1,
    2,
    31,
    32,
    0xffff,
    0x7fff_ffff,
    0x8000_0000,
    0xffff_ffff,
];

#[test]
fn compiled_functions_equal_native() {
    let image = build(&root().join("lanai/tests/cross/guest"));
    let halt = image
        .functions()
        .iter()
        .find(|f| f.name == "halt")
        .unwrap()
        .addresses
        .start;
    let program = image
        .program()
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_be_bytes(word));
    let mut memory = Memory::with(program);

    let mut random = Random(1);
    let mut inputs: Vec<_> = EDGES.iter().flat_map(|&a| EDGES.map(|b| (a, b))).collect();
    inputs.extend((0..200).map(|_| (random.next(), random.next())));
    for (index, (name, native)) in (0..).zip(FUNCTIONS) {
        for &(a, b) in &inputs {
            memory.0[ARGUMENTS..][..3].copy_from_slice(&[index, a, b]);
            let mut cpu = Cpu::new();
            while cpu.pc() != halt {
                cpu.step(&mut memory)
                    .unwrap_or_else(|fault| panic!("{name}({a}, {b}): {fault}"));
                assert!(cpu.cycles() < 1_000_000, "{name}({a}, {b}) does not end");
            }
            assert_eq!(memory.0[ARGUMENTS], native(a, b), "{name}({a:#x}, {b:#x})");
        }
    }
}
