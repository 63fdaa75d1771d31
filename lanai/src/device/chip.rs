//! The card behind the files: it obeys the control register, and runs the processor.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use peekwarp_driver::emulation::{Board, Processor, RegisterWindow};
use peekwarp_driver::pci::board::{HOLD, INTERRUPT_OFF, RELEASE};
use peekwarp_driver::{Error, ErrorKind, Result, Wire};
use peekwarp_firmware::registers::Register;

use super::files::{CLOCK, DMA_ADDRESS, Files};
use super::lock;
use crate::Lanai;

/// The control bits that enable the PCI interrupt and raise the wake pin.
const NOT_EMULATED: u32 = 1 << 29 | 1 << 27;

pub struct Chip {
    files: Files,
    board: Board,
    shared_wire: SharedWire,
    powered_at: Instant,
    /// The processor and the host's view of its registers, while it runs.
    running: Option<(Lanai, RegisterWindow)>,
}

impl Chip {
    pub fn new(files: Files, rank: u32, wire: Box<dyn Wire>) -> Self {
        let shared_wire = SharedWire(Arc::new(Mutex::new(wire)));
        let (sram, host) = (files.sram.clone(), files.host.clone());
        Self {
            files,
            board: Board::new(sram, host, DMA_ADDRESS, rank, Box::new(shared_wire.clone())),
            shared_wire,
            powered_at: Instant::now(),
            running: None,
        }
    }

    /// Runs for a moment, and says whether there is more to do. An error stops the processor.
    pub fn work(&mut self) -> Result<bool> {
        self.obey_control()
            .and_then(|()| self.run())
            .inspect_err(|_| self.running = None)
    }

    /// Acts on a write to the control register. A file cannot announce one, but the driver waits
    /// until the register reads back as on a card, with the interrupt's bit beside the reset's.
    fn obey_control(&mut self) -> Result<()> {
        // Acquire: the program was stored before the release.
        let written = u32::from_le(self.files.control.words()[0].load(Ordering::Acquire));
        let (state, outcome) = match written {
            HOLD => {
                self.running = None;
                (HOLD, Ok(()))
            }
            RELEASE => (RELEASE, self.release()),
            _ if written & (HOLD | RELEASE) == HOLD | RELEASE => {
                (HOLD, refuse("reset was held and released at once"))
            }
            _ if written & NOT_EMULATED != 0 => (
                HOLD,
                refuse("the PCI interrupt and the wake pin are not emulated"),
            ),
            _ => return Ok(()),
        };
        // Release: by the answer, the processor has stopped or its registers take writes.
        let _ = self.files.control.words()[0].compare_exchange(
            written.to_le(),
            (state | INTERRUPT_OFF).to_le(),
            Ordering::Release,
            Ordering::Relaxed,
        );
        outcome
    }

    fn release(&mut self) -> Result<()> {
        if self.files.registers.get(Register::Clock as u32) != CLOCK {
            return refuse("the LANai was released before its clock was set from the EEPROM");
        }
        let lanai = Lanai::out_of_reset();
        self.board.advance(self.powered_at.elapsed());
        self.board.reset();
        self.board.set_latency(lanai.dma_latency());
        self.running = Some((lanai, RegisterWindow::new(self.files.registers.clone())));
        Ok(())
    }

    fn run(&mut self) -> Result<bool> {
        let Some((lanai, window)) = &mut self.running else {
            // A card in reset swallows packets.
            return Ok(self.shared_wire.receive(&mut [0; 2048])?.is_some());
        };
        self.board.set_bus_master(self.files.is_bus_master());
        window.exchange(&mut self.board, self.powered_at.elapsed())?;
        lanai.run(&mut self.board)
    }
}

fn refuse(problem: &str) -> Result<()> {
    Err(Error::new(ErrorKind::System, problem))
}

/// The wire, shared with the board.
#[derive(Clone)]
struct SharedWire(Arc<Mutex<Box<dyn Wire>>>);

impl Wire for SharedWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        lock(&self.0).send(to, packet)
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        lock(&self.0).receive(buffer)
    }
}
