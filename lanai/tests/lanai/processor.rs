//! The pipeline, the flags and the faults, on words encoded by hand.

use peekwarp_lanai::{Cause, Cpu, Disassembly, Fault};

use crate::memory::Memory;
use crate::random::Random;

const NOP: u32 = 1;
const PC: u32 = 2;
const PS: u32 = 3;
const ADD: u32 = 0;
const SUB: u32 = 2;
const SHIFT: u32 = 7;
const SET_FLAGS: u32 = 1 << 17;
const HIGH: u32 = 1 << 16;
/// Where each program finds the word 0x8182_8384, and leaves its results.
const DATA: i16 = 0x100;

fn compute(op: u32, a: u32, constant: i16, to: u32) -> u32 {
    op << 28 | to << 23 | a << 18 | u32::from(constant as u16)
}

fn mov(constant: i16, to: u32) -> u32 {
    compute(ADD, 0, constant, to)
}

fn load(address: i16, to: u32) -> u32 {
    compute(8, 0, address, to) | 1 << 17
}

fn store(from: u32, address: i16) -> u32 {
    compute(9, 0, address, from) | 1 << 17
}

/// A byte or half-word access; `yse` holds the bits Y, S and E.
fn part(yse: u32, address: i16, data: u32) -> u32 {
    0xf003_0800 | data << 23 | yse << 12 | address as u32
}

fn branch(target: u32) -> u32 {
    0xe000_0000 | target
}

/// Runs to the end of `program`, and gives the first words of data.
fn run(program: &[u32]) -> Result<[u32; 3], Fault> {
    let mut memory = Memory::with(program.iter().copied());
    memory.0[DATA as usize / 4] = 0x8182_8384;
    let mut cpu = Cpu::new();
    while cpu.pc() != 4 * program.len() as u32 {
        cpu.step(&mut memory)?;
        assert!(cpu.cycles() < 100);
    }
    Ok(*memory.0[DATA as usize / 4..].first_chunk().unwrap())
}

#[test]
fn the_instruction_after_a_load_sees_the_old_value() {
    let program = [
        mov(7, 9),
        load(DATA, 9),
        store(9, DATA + 4),
        store(9, DATA + 8),
    ];
    assert_eq!(run(&program).unwrap()[1..], [7, 0x8182_8384]);
}

#[test]
fn a_write_in_the_load_delay_wins() {
    assert_eq!(
        run(&[load(DATA, 9), mov(7, 9), NOP, store(9, DATA)]).unwrap()[0],
        7
    );
}

#[test]
fn exactly_one_instruction_runs_after_a_jump() {
    for jump in [branch(12), mov(12, PC)] {
        assert_eq!(
            run(&[jump, mov(1, 9), mov(2, 9), store(9, DATA)]).unwrap()[0],
            1
        );
    }
}

#[test]
fn pc_reads_as_the_next_address() {
    assert_eq!(
        run(&[NOP, compute(ADD, PC, 0, 9), store(9, DATA)]).unwrap()[0],
        8
    );
}

#[test]
fn memory_is_big_endian() {
    let loads = [part(0b101, DATA + 1, 9), part(0b000, DATA + 2, 12), NOP];
    let stores = [
        store(9, DATA + 4),
        store(12, DATA + 8),
        part(0b110, DATA + 3, 0),
    ];
    assert_eq!(
        run(&[loads, stores].concat()).unwrap(),
        [0x8182_8300, 0x82, 0xffff_8384]
    );
}

#[test]
fn flags_follow_the_manual() {
    let (z, n, v, c) = (1, 2, 4, 8);
    for (first, operation, flags) in [
        (mov(5, 9), compute(SUB, 9, 5, 0), z | c),
        (mov(4, 9), compute(SUB, 9, 5, 0), n),
        (mov(i16::MIN, 9) | HIGH, compute(SUB, 9, 1, 0), v | c),
        (mov(0x4000, 9) | HIGH, compute(SHIFT, 9, 2, 0), z | c),
        (mov(1, 9), compute(SHIFT, 9, -1, 0), z),
    ] {
        assert_eq!(
            run(&[first, operation | SET_FLAGS, store(PS, DATA)]).unwrap()[0],
            flags
        );
    }
}

#[test]
fn three_registers_combine_inside_out() {
    let subtract_sum = 0xd000_0000 | 9 << 23 | 9 << 18 | 12 << 11 | SUB << 8 | 13 << 3 | ADD;
    assert_eq!(
        Disassembly(subtract_sum).to_string(),
        "sub %r9, (%r12 add %r13), %r9"
    );
    let program = [
        mov(20, 9),
        mov(5, 12),
        mov(3, 13),
        subtract_sum,
        store(9, DATA),
    ];
    assert_eq!(run(&program).unwrap()[0], 12);
}

#[test]
fn overwritten_code_is_decoded_again() {
    let mut memory = Memory::with([store(1, DATA), branch(0), NOP]);
    let mut cpu = Cpu::new();
    (0..3).for_each(|_| cpu.step(&mut memory).unwrap());
    assert_eq!(memory.0[DATA as usize / 4], !0);
    memory.0[0] = store(0, DATA);
    cpu.step(&mut memory).unwrap();
    assert_eq!((memory.0[DATA as usize / 4], cpu.cycles()), (0, 4));
}

#[test]
fn what_is_undefined_faults_with_its_address() {
    let start_send = store(0, 0xff58_u16 as i16);
    for (before, word, reason) in [
        (NOP, 0xc498_3f06, "later chip"), // sel.ne
        (NOP, 0xc498_3e02, "later chip"), // xor.ult
        (NOP, 0xe424_0002, "later chip"), // sult
        (NOP, 0xd498_0001, "later chip"), // popc
        (NOP, 0xf003_ff47, "context switches"),
        (NOP, load(DATA, PC), "general register"),
        (NOP, load(0, 9) & !(1 << 17), "P = Q = 0"),
        (NOP, mov(1, 28), "user context"),
        (NOP, mov(1, 30), "interrupts"),
        (NOP, compute(SHIFT, 9, 32, 9), "shift by 32"),
        (NOP, store(0, DATA + 2), "0x102 is misaligned"),
        (NOP, load(-0x200, 9), "no memory at 0xfffffe00"),
        (branch(8), branch(8), "branch in a delay slot"),
        (branch(8) | 1, branch(8), "branch in a delay slot"),
        (branch(8), compute(ADD, PC, 0, 9), "`pc` in a delay slot"),
        (start_send, compute(ADD, 31, 0, 9), "just after a transfer"),
    ] {
        let message = run(&[before, word]).unwrap_err().to_string();
        assert!(
            message.contains("at address 0x4:") && message.contains(reason),
            "{message}"
        );
    }
    let lost = run(&[branch(0x2_0000), NOP, NOP]).unwrap_err();
    assert_eq!(
        (lost.address, lost.cause),
        (0x2_0000, Cause::NoMemory(0x2_0000))
    );
}

#[test]
fn any_word_either_runs_or_faults_in_place() {
    let mut random = Random(1);
    let mut memory = Memory::with([]);
    let mut cpu = Cpu::new();
    for _ in 0..20_000 {
        let (pc, cycles) = (cpu.pc(), cpu.cycles());
        match memory.0.get_mut(pc as usize / 4) {
            Some(word) => *word = random.next(),
            None => cpu = Cpu::new(),
        }
        if let Err(fault) = cpu.step(&mut memory) {
            assert!(pc >= 1 << 16 || (fault.address, cpu.cycles()) == (pc, cycles));
        }
    }
}
