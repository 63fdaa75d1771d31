//! What the host sees of the board: its PCI command register, and the windows of BAR0.

#![allow(unsafe_code)]

use std::fmt;
use std::fs::{File, TryLockError};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use peekwarp_firmware::registers::Register;

use super::{Device, cannot};
use crate::Result;
use crate::memory::Memory;

/// Where the EEPROM lies in BAR0. Card memory lies before it, except on a board with 1 MiB.
pub const EEPROM: u32 = 0x8_0000;
/// Where the special registers lie in BAR0.
pub const REGISTERS: u32 = 0xC_0000;
/// Where the control register lies in BAR0. It alone is little-endian.
pub const CONTROL: u32 = 0xE_0000;
/// Control bit: let the processor run.
pub const RELEASE: u32 = 1 << 31;
/// Control bit: hold the processor in reset.
pub const HOLD: u32 = 1 << 30;
/// Control bit: disable the PCI interrupt.
pub const INTERRUPT_OFF: u32 = 1 << 28;

const BAR_BYTES: u32 = 1 << 20;
/// The board type whose memory follows the first 1 MiB of BAR0.
const LARGE_BOARD: u16 = 1;

/// The command register's place in the configuration space, and its bits.
const COMMAND: u64 = 4;
const MEMORY_SPACE: u16 = 1 << 1;
const BUS_MASTER: u16 = 1 << 2;

/// A card answers at once. An emulated one may have to wait for a core.
const DEADLINE: Duration = Duration::from_secs(5);

/// What a card's EEPROM says. Nothing ever writes to it.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Eeprom {
    /// The LANai's major and minor version.
    pub chip: [u8; 2],
    /// The board's MAC address.
    pub board_id: [u8; 6],
    /// The size of card memory.
    pub memory_bytes: u32,
    clock: u32,
    delay_line: u16,
    board_type: u16,
}

impl Eeprom {
    fn parse(bytes: &[u8; 68]) -> Self {
        let word = |at: usize| u32::from_be_bytes(bytes.as_chunks().0[at / 4]);
        let half = |at: usize| u16::from_be_bytes(bytes.as_chunks().0[at / 2]);
        Self {
            clock: word(0),
            chip: half(4).to_be_bytes(),
            board_id: std::array::from_fn(|i| bytes[6 + i]),
            // Early boards leave these two unset.
            memory_bytes: if word(12) == 0 { 128 << 10 } else { word(12) },
            delay_line: if half(64) == 0xFFFF { 0x0E } else { half(64) },
            board_type: half(66),
        }
    }

    /// Where card memory lies in BAR0, and how large it can be.
    fn window(&self) -> (u32, u32) {
        if self.board_type == LARGE_BOARD {
            (BAR_BYTES, BAR_BYTES)
        } else {
            (0, EEPROM)
        }
    }
}

impl fmt::Display for Eeprom {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ([major, minor], kib) = (self.chip, self.memory_bytes / 1024);
        let id = self.board_id.map(|byte| format!("{byte:02x}")).join(":");
        write!(f, "LANai {major}.{minor}, {kib} KiB of memory, board {id}")
    }
}

/// A card whose BAR0 is mapped.
pub(super) struct Bar {
    pub device: Device,
    file: File,
    config: File,
    memory: Memory,
}

impl Bar {
    pub fn open(device: &Device) -> Result<Self> {
        let (file, config) = (device.open("resource0")?, device.open("config")?);
        let memory = Memory::map(&file, 0, BAR_BYTES as usize)
            .map_err(|error| cannot("map", &device.path("resource0"), error))?;
        Ok(Self {
            device: device.clone(),
            file,
            config,
            memory,
        })
    }

    /// Keeps other runs off the card, until this is dropped or the process dies.
    pub fn claim(&self) -> Result<()> {
        // `is_held` takes the lock too, for an instant.
        let start = Instant::now();
        loop {
            match self.file.try_lock() {
                Ok(()) => return Ok(()),
                Err(TryLockError::Error(error)) => {
                    return Err(cannot("lock", &self.device.path("resource0"), error));
                }
                Err(_) if start.elapsed() > Duration::from_millis(200) => {
                    return Err(self.device.refuse("is in use by another run"));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(5)),
            }
        }
    }

    pub fn is_held(&self) -> bool {
        let held = matches!(self.file.try_lock_shared(), Err(TryLockError::WouldBlock));
        let _ = self.file.unlock();
        held
    }

    fn command(&self) -> Result<u16> {
        let mut bytes = [0; 2];
        let read = self.config.read_exact_at(&mut bytes, COMMAND);
        read.map_err(|error| cannot("read", &self.device.path("config"), error))?;
        Ok(u16::from_le_bytes(bytes))
    }

    /// Lets the card answer the host, and lets it start transfers or stops it from doing so.
    pub fn allow_dma(&self, allowed: bool) -> Result<()> {
        let command =
            self.command()? & !BUS_MASTER | MEMORY_SPACE | if allowed { BUS_MASTER } else { 0 };
        let written = self.config.write_all_at(&command.to_le_bytes(), COMMAND);
        written.map_err(|error| cannot("write", &self.device.path("config"), error))
    }

    pub fn is_enabled(&self) -> Result<bool> {
        Ok(self.command()? & MEMORY_SPACE != 0)
    }

    pub fn eeprom(&self) -> Result<Eeprom> {
        if !self.is_enabled()? {
            return Err(self
                .device
                .refuse("has its memory space disabled; loading it enables that"));
        }
        let mut bytes = [0; _];
        self.memory.read(EEPROM, &mut bytes);
        let eeprom = Eeprom::parse(&bytes);
        if !eeprom.memory_bytes.is_multiple_of(1024) || eeprom.memory_bytes > eeprom.window().1 {
            let size = eeprom.memory_bytes;
            let problem = format!("has an unreadable EEPROM: it gives {size:#x} bytes of memory");
            return Err(self.device.broken(problem));
        }
        Ok(eeprom)
    }

    pub fn sram(&self, eeprom: &Eeprom) -> Result<Memory> {
        Memory::map(
            &self.file,
            eeprom.window().0.into(),
            eeprom.memory_bytes as usize,
        )
        .map_err(|error| cannot("map", &self.device.path("resource0"), error))
    }

    /// Sets the phase of the chip's clocks, partly through a serial line in the control register.
    pub fn set_clocks(&self, eeprom: &Eeprom) {
        delay_line_writes(eeprom.delay_line).for_each(|value| self.set_control(value));
        self.set_register(Register::Clock, eeprom.clock);
    }

    /// Writes [`HOLD`] or [`RELEASE`] with the interrupt off, and waits until the card shows both.
    pub fn set_reset(&self, state: u32) -> Result<()> {
        self.set_control(INTERRUPT_OFF);
        self.set_control(state);
        let wanted = state | INTERRUPT_OFF;
        if self.wait_until(|| self.control() & (HOLD | RELEASE | INTERRUPT_OFF) == wanted) {
            return Ok(());
        }
        let control = self.control();
        Err(self.device.broken(format!(
            "ignores its control register, which reads {control:#010x}"
        )))
    }

    pub fn wait_until(&self, done: impl Fn() -> bool) -> bool {
        let start = Instant::now();
        while !done() && start.elapsed() < DEADLINE {
            std::thread::sleep(Duration::from_micros(200));
        }
        done()
    }

    pub fn control(&self) -> u32 {
        // SAFETY: the word is mapped and aligned. Volatile, as the card sees every access.
        u32::from_le(unsafe { self.word(CONTROL).read_volatile() })
    }

    fn set_control(&self, value: u32) {
        self.store(CONTROL, value.to_le());
    }

    pub fn set_register(&self, register: Register, value: u32) {
        self.store(REGISTERS + register as u32, value.to_be());
    }

    fn store(&self, offset: u32, raw: u32) {
        // The card must see stores to its memory before the register write that acts on them.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        // SAFETY: as in `control`.
        unsafe { self.word(offset).write_volatile(raw) }
    }

    fn word(&self, offset: u32) -> *mut u32 {
        self.memory.words()[offset as usize / 4].as_ptr()
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        // Closing is not enough while a mapping, or a child that has just forked, shares the file.
        let _ = self.file.unlock();
    }
}

/// The values of the control register that shift the low byte of `value` into the delay line.
fn delay_line_writes(value: u16) -> impl Iterator<Item = u32> {
    const ENABLE: u32 = 4;
    const STROBE: u32 = 2;
    let bits = (0..8).rev().flat_map(move |place| {
        let bit = ENABLE | u32::from(value) >> place & 1;
        [bit, bit | STROBE, bit]
    });
    [0, ENABLE].into_iter().chain(bits).chain([0])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An emulated device cannot check this, since a file keeps only the last write.
    #[test]
    fn a_blank_delay_line_gets_0x0e_from_its_highest_bit() {
        let (zero, one) = ([4, 6, 4], [5, 7, 5]);
        let bits = [zero, zero, zero, zero, one, one, one, zero];
        let blank = Eeprom::parse(&[0xFF; _]);
        assert_eq!(
            delay_line_writes(blank.delay_line).collect::<Vec<_>>(),
            [&[0, 4], bits.as_flattened(), &[0]].concat()
        );
    }
}
