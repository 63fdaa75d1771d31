//! An emulated card as a PCI device: the files of its sysfs folder, and a thread behind them.
//!
//! A DMA transfer outlasts three reads of ISR, and one with the host waits while bus mastering is off. A packet may
//! have 1 MiB. One of over 1,532 bytes crosses the wire in pieces, and is lost if any is.
//!
//! The host reads and writes the special registers while the processor runs, and each side can signal the other in ISR.
//! The registers lie in a file, which the card polls. So a write takes effect a moment later, a write of the value that
//! a register already shows is missed, and the delay line is not checked. The host reads `0xDEADBEEF` from RML and from
//! any register whose content is unknown. There is no PCI interrupt.

mod chip;
mod files;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use peekwarp_driver::{Error, ErrorKind, Link, Result};

use self::chip::Chip;
use self::files::Files;
use crate::CARD_MEMORY;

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
        Self::plug_with_memory(sysfs, link, CARD_MEMORY >> 10)
    }

    /// Like [`plug`](Self::plug), for a board with 256, 512 or 1,024 KiB of memory.
    pub fn plug_with_memory(sysfs: &Path, link: Link, kib: u32) -> Result<Self> {
        if ![256, 512, 1024].contains(&kib) {
            let problem = format!("a card has 256, 512 or 1024 KiB of memory, not {kib}");
            return Err(Error::new(ErrorKind::Input, problem));
        }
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
        let wire = link.into_wire()?;
        let files = Files::create(&device.folder, rank, kib << 10).map_err(cannot)?;
        let chip = Chip::new(files, rank, wire);
        let shared = device.shared.clone();
        let thread = thread::Builder::new().name("peekwarp-lanai".into());
        device.thread = Some(thread.spawn(move || run(chip, &shared)).map_err(cannot)?);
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

/// The device's thread.
fn run(mut chip: Chip, shared: &Shared) {
    while !shared.unplugged.load(Ordering::Relaxed) {
        match chip.work() {
            Ok(true) => thread::yield_now(),
            Ok(false) => thread::sleep(IDLE_SLEEP),
            Err(fault) => {
                *lock(&shared.fault) = Some(fault);
                thread::sleep(IDLE_SLEEP);
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
