//! The processor on the driver's board.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use peekwarp_driver::emulation::{Board, Processor};
use peekwarp_driver::{Error, ErrorKind, Image, Result};
use peekwarp_firmware::layout::{self, PROGRAM_END};
use peekwarp_firmware::registers::Register;

use crate::{Bus, CARD_MEMORY, Cause, Cpu, Fault};

/// The most cycles in one call of `run`: enough to move a few windows of packets.
const CYCLES_PER_RUN: u64 = 200_000;
/// The reads of ISR that a transfer outlasts, so that a program must wait for each as on a card.
const DMA_LATENCY: u32 = 3;

/// An emulated LANai 4 that runs an image, in place of the natively compiled control program.
///
/// ```
/// use peekwarp_driver::{Link, Node, Options};
/// use peekwarp_lanai::Lanai;
///
/// let link = Link::loopback(1)?.remove(0).with_processor(Box::new(Lanai::default()));
/// let (node, ports) = Node::open(link, &Options::new())?;
/// node.close(ports)?;
/// # Ok::<(), peekwarp_driver::Error>(())
/// ```
#[derive(Debug)]
pub struct Lanai {
    cpu: Cpu,
    /// What has yet to be copied into card memory.
    program: Option<Vec<u8>>,
    /// Where a panic ends.
    abort: Range<u32>,
}

/// Runs the [shipped image](crate::image).
impl Default for Lanai {
    fn default() -> Self {
        Self::new(&crate::image()).expect("the tests check the image")
    }
}

impl Lanai {
    /// A processor that loads `image` when it first runs.
    ///
    /// # Errors
    ///
    /// If the image is for another layout of card memory, or too large for this one.
    pub fn new(image: &Image) -> Result<Self> {
        let refuse = |problem: String| Error::new(ErrorKind::Input, problem);
        image
            .expect_layout(layout::VERSION)
            .map_err(|error| refuse(error.to_string()))?;
        if image.program().len() > PROGRAM_END as usize {
            return Err(refuse(format!(
                "the program is larger than {PROGRAM_END} bytes"
            )));
        }
        let abort = image
            .functions()
            .iter()
            .find(|function| function.name == "abort");
        Ok(Self {
            program: Some(image.program().to_vec()),
            abort: abort.map_or(0..0, |function| function.addresses.clone()),
            ..Self::out_of_reset()
        })
    }

    /// A processor that runs whatever card memory holds.
    pub(crate) fn out_of_reset() -> Self {
        Self {
            cpu: Cpu::new(),
            program: None,
            abort: 0..0,
        }
    }

    /// The processor's state.
    pub fn cpu(&self) -> &Cpu {
        &self.cpu
    }

    /// Executes one instruction.
    pub fn step(&mut self, board: &mut Board) -> Result<()> {
        self.run_for(board, 1).map(drop)
    }

    /// Runs for at most `cycles`, and says whether the program has more to do.
    fn run_for(&mut self, board: &mut Board, cycles: u64) -> Result<bool> {
        if let Some(program) = self.program.take() {
            board.sram().write(0, &program);
        }
        let sram = board.sram().clone();
        let mut bus = BoardBus {
            words: sram.words(),
            board,
            idle: false,
        };
        for _ in 0..cycles {
            self.cpu.step(&mut bus)?;
            if bus.idle {
                return Ok(false);
            }
        }
        if self.abort.contains(&self.cpu.pc()) {
            return Err(Error::new(
                ErrorKind::System,
                "the control program panicked",
            ));
        }
        Ok(true)
    }
}

impl Processor for Lanai {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        self.run_for(board, CYCLES_PER_RUN)
    }

    fn card_memory(&self) -> Option<u32> {
        Some(CARD_MEMORY)
    }

    fn dma_latency(&self) -> u32 {
        DMA_LATENCY
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault.cause {
            // What the wire says of other nodes is no fault of the program.
            Cause::Board(error) if error.kind() != ErrorKind::System => *error,
            _ => Self::new(ErrorKind::System, fault.to_string()),
        }
    }
}

struct BoardBus<'a> {
    words: &'a [AtomicU32],
    board: &'a mut Board,
    idle: bool,
}

impl Bus for BoardBus<'_> {
    #[inline(always)]
    fn load(&mut self, address: u32) -> Option<u32> {
        // Acquire here and Release below give the order that the control program expects of words.
        Some(u32::from_be(
            self.words
                .get(address as usize / 4)?
                .load(Ordering::Acquire),
        ))
    }

    #[inline(always)]
    fn store(&mut self, address: u32, value: u32, mask: u32) -> Option<()> {
        let word = self.words.get(address as usize / 4)?;
        let (value, mask) = (value.to_be(), mask.to_be());
        if mask == !0 {
            word.store(value, Ordering::Release);
        } else {
            word.update(Ordering::Release, Ordering::Relaxed, |old| {
                old & !mask | value & mask
            });
        }
        if address >= PROGRAM_END {
            // The chip never lets a load overtake a store, and the host can see this one.
            fence(Ordering::SeqCst);
        }
        Some(())
    }

    fn read_special(&mut self, offset: u32) -> Result<u32, Cause> {
        self.board.read(special(offset)?).map_err(refused)
    }

    fn write_special(&mut self, offset: u32, value: u32) -> Result<(), Cause> {
        self.board.write(special(offset)?, value).map_err(refused)?;
        self.idle = self.board.take_idle();
        Ok(())
    }

    fn status(&mut self) -> Result<u32, Cause> {
        self.board.status().map_err(refused)
    }

    fn write_status(&mut self, bits: u32) {
        self.board.clear_status(bits);
    }
}

fn special(offset: u32) -> Result<Register, Cause> {
    Register::at(offset).ok_or(Cause::NoRegister(offset))
}

fn refused(error: Error) -> Cause {
    Cause::Board(Box::new(error))
}
