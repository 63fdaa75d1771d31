//! The control program, compiled for the host.

use std::sync::atomic::{AtomicU32, Ordering, fence};

use peekwarp_firmware::registers::Register;
use peekwarp_firmware::{ControlBlock, Hardware, Program};

use super::{Board, Processor};
use crate::{Error, Result};

/// Enough passes to move a few windows of packets.
const PASSES: u32 = 512;

/// The control program, compiled for the host. It is the default [`Processor`].
#[derive(Debug, Default)]
pub struct NativeProcessor(Option<Program>);

impl Processor for NativeProcessor {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        let mut hw = Bus { board, fault: None };
        let program = self.0.get_or_insert_with(|| Program::new(&mut hw));
        for _ in 0..PASSES {
            program.step(&mut hw);
            if let Some(fault) = hw.fault {
                return Err(fault);
            }
            if hw.board.take_idle() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The board as the program sees it. The program cannot handle a fault, so it is kept for later.
struct Bus<'a> {
    board: &'a mut Board,
    fault: Option<Error>,
}

impl Bus<'_> {
    #[inline]
    fn catch<T: Default>(&mut self, result: Result<T>) -> T {
        result.unwrap_or_else(|fault| {
            self.fault.get_or_insert(fault);
            T::default()
        })
    }
}

impl Hardware for Bus<'_> {
    type Word = AtomicU32;

    #[inline]
    fn get(&self, address: u32) -> u32 {
        self.board.sram().get(address)
    }

    #[inline]
    fn set(&self, address: u32, value: u32) {
        self.board.sram().set(address, value);
    }

    #[inline]
    fn control_block(&self, address: u32) -> &ControlBlock<AtomicU32> {
        self.board.sram().control_block(address)
    }

    #[inline]
    fn fence(&self) {
        // Only SeqCst orders a store before a load.
        fence(Ordering::SeqCst);
    }

    #[inline]
    fn read(&mut self, register: Register) -> u32 {
        let result = self.board.read(register);
        self.catch(result)
    }

    #[inline]
    fn write(&mut self, register: Register, value: u32) {
        let result = self.board.write(register, value);
        self.catch(result);
    }

    #[inline]
    fn status(&mut self) -> u32 {
        let result = self.board.status();
        self.catch(result)
    }

    #[inline]
    fn clear_status(&mut self, bits: u32) {
        self.board.clear_status(bits);
    }
}
