//! The files of an emulated card's sysfs folder.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use peekwarp_driver::emulation::Memory;
use peekwarp_driver::pci::board::{CONTROL, EEPROM, HOLD, INTERRUPT_OFF, REGISTERS};

/// Where the card sees the host memory that it can reach.
pub const DMA_ADDRESS: u32 = 0x2000_0000;
/// The EEPROM's value for the register CLOCK.
pub const CLOCK: u32 = 0x9044_9044;
const DMA_BYTES: u32 = 8 << 20;
const BAR_BYTES: u32 = 1 << 20;
const CONFIG_BYTES: u32 = 64;
const VENDOR: u16 = 0x14c1;
const DEVICE: u16 = 0x8043;

/// The parts of the files that the card uses, mapped.
pub struct Files {
    pub sram: Memory,
    pub registers: Memory,
    pub control: Memory,
    pub config: Memory,
    pub host: Memory,
}

impl Files {
    /// Writes the files in `folder`, for a card with `memory_bytes` that is held in reset.
    pub fn create(folder: &Path, rank: u32, memory_bytes: u32) -> io::Result<Self> {
        let zeros = |name, bytes: u32| {
            let file = File::create_new(folder.join(name))?;
            file.set_len(bytes.into()).map(|()| file)
        };
        // Memory that does not fit before the EEPROM follows the other windows.
        let is_large = memory_bytes > EEPROM;
        let sram = if is_large { BAR_BYTES } else { 0 };
        let (bar, dma) = (
            zeros("resource0", sram + BAR_BYTES)?,
            zeros("dma", DMA_BYTES)?,
        );
        // Nothing says what memory holds at power-up, so a loader must not count on zeros.
        bar.write_all_at(&vec![0xa5; memory_bytes as usize], sram.into())?;
        bar.write_all_at(&eeprom(rank, memory_bytes, is_large), EEPROM.into())?;
        bar.write_all_at(&(HOLD | INTERRUPT_OFF).to_le_bytes(), CONTROL.into())?;
        // The ids, a command register with memory space on, the status, and revision 1.
        let header = [VENDOR, DEVICE, 2, 0, 1].map(u16::to_le_bytes);
        let config = zeros("config", CONFIG_BYTES)?;
        config.write_all_at(header.as_flattened(), 0)?;
        // The driver knows a card by its ids, so they come last.
        let numbers = [
            ("dma_address", DMA_ADDRESS),
            ("revision", 1),
            ("device", DEVICE.into()),
            ("vendor", VENDOR.into()),
        ];
        for (name, number) in numbers {
            fs::write(folder.join(name), format!("{number:#04x}\n"))?;
        }
        let map = |file, offset: u32, bytes: u32| Memory::map(file, offset.into(), bytes as usize);
        Ok(Self {
            sram: map(&bar, sram, memory_bytes)?,
            registers: map(&bar, REGISTERS, 256)?,
            control: map(&bar, CONTROL, 4)?,
            config: map(&config, 0, CONFIG_BYTES)?,
            host: map(&dma, 0, DMA_BYTES)?,
        })
    }

    /// Whether the PCI command register lets the card start transfers.
    pub fn is_bus_master(&self) -> bool {
        // The configuration space is little-endian.
        self.config.get(4).swap_bytes() & 1 << 2 != 0
    }
}

/// The EEPROM of a PCI board with a LANai 4.3.
fn eeprom(rank: u32, memory_bytes: u32, is_large: bool) -> Vec<u8> {
    let [_, _, high, low] = rank.to_be_bytes();
    let (chip, board_id) = ([4, 3], [0x00, 0x60, 0xdd, 0x7f, high, low]);
    let versions = [0; 48];
    let (delay_line, bus_type) = ([0xff, 0xff], [0, 2]);
    let board_type = if is_large { [0, 1] } else { [0xff, 0xff] };
    let (clock, memory) = (CLOCK.to_be_bytes(), memory_bytes.to_be_bytes());
    [
        &clock[..],
        &chip,
        &board_id,
        &memory,
        &versions,
        &delay_line,
        &board_type,
        &bus_type,
    ]
    .concat()
}
