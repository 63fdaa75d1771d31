//! Loads the control program. A card keeps it in RAM, so this happens at every start.
//!
//! Loading sets the chip's clocks from the EEPROM, holds reset, copies the image, clears the rest of memory, reads all
//! of it back, releases reset, configures the link, and waits up to 5 s for the firmware's greeting.

use std::fmt;
use std::sync::Once;
use std::time::Duration;

use peekwarp_firmware::layout;
use peekwarp_firmware::registers::{CRC_ENABLE, LINK_VERSION, Register};

use super::board::{Bar, HOLD, RELEASE};
use super::dma::Dma;
use super::gate::Gate;
use super::{Device, Eeprom, Routes};
use crate::error::OrCannot;
use crate::memory::Memory;
use crate::plan::{Plan, Route};
use crate::{Error, Image, Options, Result};

/// The link is only known to need more than 10 ms, so it gets as long as other software gives it.
const LINK_SETTLING: Duration = Duration::from_micros(22_500);
/// The least card memory that is supported.
const LEAST_MEMORY: u32 = 256 << 10;

/// A step of loading that has been completed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The EEPROM has been read, and the card is suitable.
    Identified(Eeprom),
    /// The processor is held in reset.
    Held,
    /// A program of this many bytes has been copied, and the rest of memory cleared.
    Copied(usize),
    /// All of card memory has been read back.
    Verified,
    /// The processor has been started.
    Released,
    /// The firmware has answered.
    Greeted,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Identified(eeprom) => write!(f, "read the EEPROM: {eeprom}"),
            Self::Held => f.write_str("held the processor in reset"),
            Self::Copied(bytes) => write!(f, "copied {bytes} bytes and cleared the rest"),
            Self::Verified => f.write_str("read all of card memory back"),
            Self::Released => f.write_str("released the processor"),
            Self::Greeted => f.write_str("got the firmware's greeting"),
        }
    }
}

impl Device {
    /// Makes every check that [`flash`](Self::flash) makes before it writes, and writes nothing.
    pub fn check(&self, image: &Image) -> Result<Eeprom> {
        identify(&self.claim(image)?)
    }

    /// Loads `image` and leaves it running, with no ports and no access to host memory.
    pub fn flash(&self, image: &Image, mut progress: impl FnMut(Step)) -> Result<()> {
        let bar = self.claim(image)?;
        let eeprom = enable_and_identify(&bar)?;
        progress(Step::Identified(eeprom.clone()));
        let content = Memory::anonymous(eeprom.memory_bytes as usize).or_cannot("map memory")?;
        copy(&bar, &eeprom, image, &content, &mut progress)
            .and_then(|(sram, gate)| start(&bar, &sram, gate, progress))
            .inspect_err(|_| stop(&bar))
    }

    fn claim(&self, image: &Image) -> Result<Bar> {
        image
            .expect_layout(layout::VERSION)
            .map_err(|error| Error::input(error.to_string()))?;
        let (bytes, room) = (image.program().len(), layout::PROGRAM_END as usize);
        if !(1..=room).contains(&bytes) {
            let problem =
                format!("the image's program has {bytes} bytes, and must have 4 to {room}");
            return Err(Error::input(problem));
        }
        self.check_usable()?;
        let bar = Bar::open(self)?;
        bar.claim()?;
        Ok(bar)
    }
}

/// A card that is to become a node, and the node's routes by destination.
pub(crate) struct Unloaded {
    device: Device,
    image: Image,
    rank: u32,
    routes: Vec<Route>,
}

impl Unloaded {
    pub fn new(device: Device, image: Image, routes: &Routes, rank: u32) -> Result<Self> {
        let routes = routes.of(rank)?;
        Ok(Self {
            device,
            image,
            rank,
            routes,
        })
    }

    pub fn load(&self, options: &Options) -> Result<Started> {
        let bar = self.device.claim(&self.image)?;
        let eeprom = enable_and_identify(&bar)?;
        let options = options.clone().card_memory(eeprom.memory_bytes);
        let mut plan = Plan::new(self.rank, self.routes.len() as u32, &options)?;
        if let (None, Some(limit)) = (options.queue_bytes, Dma::limit(&self.device)) {
            plan.shrink_queues(limit);
        }
        let dma = Dma::new(&self.device, plan.host_bytes())?;
        let content = Memory::anonymous(plan.card_bytes as usize).or_cannot("map memory")?;
        plan.configure(&content, dma.bus_address, |to| self.routes[to as usize]);

        let loaded = Loaded {
            bar,
            dma,
            stopped: Once::new(),
        };
        let (sram, gate) = copy(&loaded.bar, &eeprom, &self.image, &content, drop)?;
        // A packet may come as soon as the program runs.
        loaded.bar.allow_dma(true)?;
        start(&loaded.bar, &sram, gate, drop)?;
        let queues = loaded.dma.memory.clone();
        Ok(Started {
            plan,
            sram,
            queues,
            loaded,
        })
    }
}

/// A card whose program runs as a node.
pub(crate) struct Started {
    pub plan: Plan,
    pub sram: Memory,
    pub queues: Memory,
    pub loaded: Loaded,
}

/// A card that may be writing to host memory. It is stopped before that memory goes.
pub(crate) struct Loaded {
    bar: Bar,
    dma: Dma,
    stopped: Once,
}

impl Loaded {
    pub fn stop(&self) {
        self.stopped.call_once(|| stop(&self.bar));
    }
}

impl Drop for Loaded {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Reset may leave a transfer running, so the card loses the bus too. Either may fail alone.
fn stop(bar: &Bar) {
    let _ = bar.allow_dma(false);
    let _ = bar.set_reset(HOLD);
}

/// Reads the EEPROM with bus mastering off, as the board requires.
fn enable_and_identify(bar: &Bar) -> Result<Eeprom> {
    // A card that already answers is not written to unless it is suitable.
    if bar.is_enabled()? {
        identify(bar)?;
    }
    bar.allow_dma(false)?;
    identify(bar)
}

fn identify(bar: &Bar) -> Result<Eeprom> {
    let eeprom = bar.eeprom()?;
    // 4.0 cannot load bytes.
    let [major, minor] = eeprom.chip;
    if major != 4 || !(1..=5).contains(&minor) {
        let problem = format!("has a LANai {major}.{minor}, and the firmware needs 4.1 to 4.5");
        return Err(bar.device.refuse(problem));
    }
    if eeprom.memory_bytes < LEAST_MEMORY {
        let [has, needs] = [eeprom.memory_bytes, LEAST_MEMORY].map(|bytes| bytes / 1024);
        let problem = format!("has too little memory: {has} KiB, and the firmware needs {needs}");
        return Err(bar.device.refuse(problem));
    }
    Ok(eeprom)
}

/// Fills card memory with `image`, behind a gate, and the configuration in `content`.
fn copy(
    bar: &Bar,
    eeprom: &Eeprom,
    image: &Image,
    content: &Memory,
    mut progress: impl FnMut(Step),
) -> Result<(Memory, Gate)> {
    let sram = bar.sram(eeprom)?;
    bar.allow_dma(false)?;
    bar.set_clocks(eeprom);
    bar.set_reset(HOLD)?;
    progress(Step::Held);

    content.write(0, image.program());
    let gate = Gate::insert(content);
    let mut addresses = (0..eeprom.memory_bytes).step_by(4);
    addresses
        .clone()
        .for_each(|address| sram.set(address, content.get(address)));
    progress(Step::Copied(image.program().len()));
    if let Some(address) = addresses.find(|&address| sram.get(address) != content.get(address)) {
        let (found, wanted) = (sram.get(address), content.get(address));
        let problem = format!("has faulty memory: {address:#x} reads {found:#x}, not {wanted:#x}");
        return Err(bar.device.broken(problem));
    }
    progress(Step::Verified);
    Ok((sram, gate))
}

fn start(bar: &Bar, sram: &Memory, gate: Gate, mut progress: impl FnMut(Step)) -> Result<()> {
    bar.set_reset(RELEASE)?;
    bar.set_register(Register::Eimr, 0);
    // Other software sets the link up before it settles, so the program's own writes should change nothing.
    bar.set_register(Register::Myrinet, CRC_ENABLE);
    bar.set_register(Register::Timeout, 0);
    bar.set_register(Register::Version, LINK_VERSION);
    progress(Step::Released);
    // PCI may hold a write back until the next read, and the wait counts from its arrival.
    bar.control();
    std::thread::sleep(LINK_SETTLING);
    gate.open(sram);
    if !bar.wait_until(|| sram.get(layout::GREETING) == layout::HELLO) {
        return Err(bar
            .device
            .broken("was loaded, but its firmware never answered"));
    }
    gate.remove(sram);
    progress(Step::Greeted);
    Ok(())
}
