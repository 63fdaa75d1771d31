//! An emulated card as a PCI device: the files of its sysfs folder, and a thread behind them.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use peekwarp_driver::emulation::{Board, Memory, Processor};
use peekwarp_driver::pci::board::{CONTROL, EEPROM, HOLD, INTERRUPT_OFF, REGISTERS, RELEASE};
use peekwarp_driver::{Error, ErrorKind, Link, Result, Wire};
use peekwarp_firmware::registers::Register;

use crate::{CARD_MEMORY, Lanai};

const BAR_BYTES: usize = 1 << 20;
/// The host memory that the card can reach, and where it sees that.
const DMA_BYTES: usize = 8 << 20;
const DMA_ADDRESS: u32 = 0x2000_0000;
const VENDOR: u16 = 0x14c1;
const DEVICE: u16 = 0x8043;
const CLOCK: u32 = 0x9044_9044;
/// How long an idle card leaves its core to others.
const IDLE_SLEEP: Duration = Duration::from_micros(50);

/// An emulated card that appears as a PCI device under another sysfs root, so that the driver's
/// path to real cards runs against it, from any process. Dropping it unplugs it.
#[derive(Debug)]
pub struct EmulatedDevice {
    address: String,
    folder: PathBuf,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Shared {
    /// Relaxed, as joining the thread orders the rest.
    unplugged: AtomicBool,
    fault: Mutex<Option<Error>>,
}

impl EmulatedDevice {
    /// Plugs a card in under `sysfs`, held in reset and cabled to `link`. The link's rank is its
    /// port on the switch, and one less than its PCI bus.
    pub fn plug(sysfs: &Path, link: Link) -> Result<Self> {
        let rank = link.rank();
        let address = format!("0000:{:02x}:00.0", rank + 1);
        let devices = sysfs.join("bus/pci/devices");
        let folder = devices.join(&address);
        let cannot = |error| {
            let message = format!(
                "cannot create {}: {error}",
                devices.join(&address).display()
            );
            Error::new(ErrorKind::Input, message)
        };
        // The folder must be new, since it is removed at the end.
        fs::create_dir_all(&devices)
            .and_then(|()| fs::create_dir(&folder))
            .map_err(cannot)?;
        let mut device = Self {
            address: address.clone(),
            folder,
            shared: Arc::default(),
            thread: None,
        };
        let chip = Chip::new(&device.folder, rank, link.into_wire()?).map_err(cannot)?;
        let shared = device.shared.clone();
        let thread = thread::Builder::new().name("peekwarp-lanai".into());
        device.thread = Some(thread.spawn(move || chip.run(&shared)).map_err(cannot)?);
        Ok(device)
    }

    /// Its PCI address.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Its folder under the sysfs root.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Takes the reason why the processor last stopped by itself. The host sees only silence.
    pub fn take_fault(&self) -> Option<Error> {
        lock(&self.shared.fault).take()
    }
}

impl Drop for EmulatedDevice {
    fn drop(&mut self) {
        self.shared.unplugged.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
        let _ = fs::remove_dir_all(&self.folder);
    }
}

struct Chip {
    bar: Memory,
    board: Board,
    shared_wire: SharedWire,
    /// The processor, while it runs.
    lanai: Option<Lanai>,
}

impl Chip {
    /// Writes the device's files in `folder`, and maps them.
    fn new(folder: &Path, rank: u32, wire: Box<dyn Wire>) -> io::Result<Self> {
        let zeros = |name, bytes: usize| {
            let file = File::create_new(folder.join(name))?;
            file.set_len(bytes as u64).map(|()| file)
        };
        let (bar, dma) = (zeros("resource0", BAR_BYTES)?, zeros("dma", DMA_BYTES)?);
        // Nothing says what memory holds at power-up, so a loader must not count on zeros.
        bar.write_all_at(&vec![0xa5; CARD_MEMORY as usize], 0)?;
        bar.write_all_at(&eeprom(rank), EEPROM.into())?;
        bar.write_all_at(&(HOLD | INTERRUPT_OFF).to_le_bytes(), CONTROL.into())?;
        // The ids, a command register with memory space on, the status, and revision 1.
        let header = [VENDOR, DEVICE, 2, 0, 1].map(u16::to_le_bytes);
        zeros("config", 64)?.write_all_at(header.as_flattened(), 0)?;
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
        let (sram, host) = (
            Memory::map(&bar, 0, CARD_MEMORY as usize)?,
            Memory::map(&dma, 0, DMA_BYTES)?,
        );
        let shared_wire = SharedWire(Arc::new(Mutex::new(wire)));
        Ok(Self {
            bar: Memory::map(&bar, 0, BAR_BYTES)?,
            board: Board::new(sram, host, DMA_ADDRESS, rank, Box::new(shared_wire.clone())),
            shared_wire,
            lanai: None,
        })
    }

    fn run(mut self, shared: &Shared) {
        let start = Instant::now();
        while !shared.unplugged.load(Ordering::Relaxed) {
            self.board.advance(start.elapsed());
            match self.obey_control().and_then(|()| self.work()) {
                Ok(true) => thread::yield_now(),
                Ok(false) => thread::sleep(IDLE_SLEEP),
                Err(fault) => {
                    self.lanai = None;
                    *lock(&shared.fault) = Some(fault);
                    thread::sleep(IDLE_SLEEP);
                }
            }
        }
    }

    /// Acts on a write to the control register. A file cannot announce one, but the driver waits
    /// until the register reads back as on a card, with the interrupt's bit beside the reset's.
    fn obey_control(&mut self) -> Result<()> {
        let control = &self.bar.words()[CONTROL as usize / 4];
        // Acquire: the program was stored before the release. Release: it has stopped by the answer.
        let written = u32::from_le(control.load(Ordering::Acquire));
        if written != HOLD && written != RELEASE {
            return Ok(());
        }
        self.board.reset();
        self.lanai = (written == RELEASE).then(Lanai::out_of_reset);
        let (seen, answer) = (written.to_le(), (written | INTERRUPT_OFF).to_le());
        let _ = control.compare_exchange(seen, answer, Ordering::Release, Ordering::Relaxed);
        if written == RELEASE && self.bar.get(REGISTERS + Register::Clock as u32) != CLOCK {
            let problem = "the LANai was released before its clock was set from the EEPROM";
            return Err(Error::new(ErrorKind::System, problem));
        }
        Ok(())
    }

    /// Runs for a moment, and says whether there is more to do.
    fn work(&mut self) -> Result<bool> {
        match &mut self.lanai {
            Some(lanai) => lanai.run(&mut self.board),
            // A card in reset swallows packets.
            None => Ok(self.shared_wire.receive(&mut [0; 2048])?.is_some()),
        }
    }
}

/// The EEPROM of a PCI board with a LANai 4.3.
fn eeprom(rank: u32) -> Vec<u8> {
    let [_, _, high, low] = rank.to_be_bytes();
    let (chip, board_id) = ([4, 3], [0x00, 0x60, 0xdd, 0x7f, high, low]);
    let versions = [0; 48];
    let (delay_line, board_type, bus_type) = ([0xff, 0xff], [0xff, 0xff], [0, 2]);
    let (clock, memory) = (CLOCK.to_be_bytes(), CARD_MEMORY.to_be_bytes());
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
