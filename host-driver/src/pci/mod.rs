//! Real cards: Myrinet PCI boards with a LANai 4, found through sysfs.
//!
//! This has run only against emulated devices, never against a card.

#[doc(hidden)]
pub mod board;
mod dma;
mod gate;
mod load;
mod routes;

use std::fmt;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use peekwarp_firmware::layout;

pub use self::board::Eeprom;
use self::board::{Bar, RELEASE};
pub use self::load::Step;
pub(crate) use self::load::{Loaded, Started, Unloaded};
pub use self::routes::Routes;
use crate::{Error, Result, text};

/// AMCC and Myricom.
const VENDORS: [u32; 2] = [0x10E8, 0x14C1];
const DEVICE: u32 = 0x8043;
/// Later revisions have the same ids, and other chips with other registers.
const REVISION: u32 = 1;
const VFIO: &str = "vfio-pci";

/// A Myrinet card on the PCI bus. Only a device with a known card's ids can become one.
#[derive(Clone, Debug)]
pub struct Device {
    sysfs: PathBuf,
    address: String,
    revision: u32,
}

/// The state of a [`Device`].
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Status {
    /// What the card says of itself.
    pub eeprom: Eeprom,
    /// Its processor is out of reset.
    pub running: bool,
    /// It is running, and its memory holds the greeting of this driver's firmware.
    pub greeted: bool,
    /// A run holds it.
    pub in_use: bool,
}

impl Device {
    /// The cards under `sysfs`, which is `/sys` on a real machine, in order of address.
    pub fn list(sysfs: impl AsRef<Path>) -> Result<Vec<Self>> {
        let sysfs = sysfs.as_ref();
        let entries = match fs::read_dir(devices(sysfs)) {
            Ok(entries) => entries,
            // A machine need not have a PCI bus.
            Err(error) if error.kind() == io::ErrorKind::NotFound && sysfs.is_dir() => {
                return Ok(Vec::new());
            }
            Err(error) => return Err(cannot("read", &devices(sysfs), error)),
        };
        let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let mut cards: Vec<Self> = names
            .filter_map(|name| Self::at(sysfs, name).ok())
            .collect();
        cards.sort_by(|a, b| a.address.cmp(&b.address));
        Ok(cards)
    }

    /// The card at `address`, such as `0000:03:00.0` or `03:00.0`, or else the only card.
    pub fn find(sysfs: impl AsRef<Path>, address: Option<&str>) -> Result<Self> {
        let sysfs = sysfs.as_ref();
        if let Some(address) = address {
            let domain = if address.matches(':').count() == 1 {
                "0000:"
            } else {
                ""
            };
            return Self::at(sysfs, format!("{domain}{}", address.to_ascii_lowercase()));
        }
        match &Self::list(sysfs)?[..] {
            [] => Err(Error::input(format!(
                "there is no Myrinet card in {}",
                devices(sysfs).display()
            ))),
            [only] => Ok(only.clone()),
            cards => {
                let addresses: Vec<_> = cards.iter().map(Self::address).collect();
                Err(Error::input(format!(
                    "there are several cards; name one of {}",
                    addresses.join(", ")
                )))
            }
        }
    }

    fn at(sysfs: &Path, address: String) -> Result<Self> {
        let mut card = Self {
            sysfs: sysfs.into(),
            address,
            revision: 0,
        };
        let plain = card
            .address
            .chars()
            .all(|c| c.is_ascii_hexdigit() || c == ':' || c == '.');
        if !plain || !card.address.contains(':') || !card.path("").is_dir() {
            return Err(Error::input(format!(
                "there is no PCI device at {}",
                text::quote(&card.address)
            )));
        }
        let (vendor, device) = (card.number("vendor")?, card.number("device")?);
        if !VENDORS.contains(&vendor) || device != DEVICE {
            let problem = format!(
                "{} is not a Myrinet card: its id is {vendor:04x}:{device:04x}",
                card.address
            );
            return Err(Error::input(problem));
        }
        card.revision = card.number("revision")?;
        Ok(card)
    }

    /// Its PCI address.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Its PCI revision. Only revision 1 has a LANai 4.
    pub fn revision(&self) -> u32 {
        self.revision
    }

    /// The kernel driver that is bound to it.
    pub fn driver(&self) -> Option<String> {
        self.link_name("driver")
    }

    /// Reads its state, and writes nothing.
    pub fn status(&self) -> Result<Status> {
        self.check_usable()?;
        let bar = Bar::open(self)?;
        let eeprom = bar.eeprom()?;
        let running = bar.control() & RELEASE != 0;
        let greeted = running
            && eeprom.memory_bytes > layout::GREETING
            && bar.sram(&eeprom)?.get(layout::GREETING) == layout::HELLO;
        Ok(Status {
            eeprom,
            running,
            greeted,
            in_use: bar.is_held(),
        })
    }

    /// Refuses a card whose registers we do not know, or that another driver is using.
    fn check_usable(&self) -> Result<()> {
        if self.revision != REVISION {
            return Err(self.refuse(format_args!(
                "is of revision {}, and only revision {REVISION} has a LANai 4",
                self.revision
            )));
        }
        match self.driver() {
            Some(driver) if driver != VFIO => Err(self.refuse(format_args!(
                "is held by the kernel driver {driver}; unbind it"
            ))),
            _ => Ok(()),
        }
    }

    fn refuse(&self, problem: impl fmt::Display) -> Error {
        Error::input(format!("card {} {problem}", self.address))
    }

    fn broken(&self, problem: impl fmt::Display) -> Error {
        Error::system(format!("card {} {problem}", self.address))
    }

    fn path(&self, file: &str) -> PathBuf {
        devices(&self.sysfs).join(&self.address).join(file)
    }

    fn link_name(&self, link: &str) -> Option<String> {
        Some(
            fs::read_link(self.path(link))
                .ok()?
                .file_name()?
                .to_string_lossy()
                .into(),
        )
    }

    fn number(&self, file: &str) -> Result<u32> {
        text::parse_file("device file", &self.path(file), |text| {
            u32::from_str_radix(text.trim().trim_start_matches("0x"), 16)
                .map_err(|_| Error::input("expected a hexadecimal number"))
        })
    }

    /// Opens one of the device's files, to read and to write.
    fn open(&self, file: &str) -> Result<fs::File> {
        open(&self.path(file))
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let state = match self {
            Self { in_use: true, .. } => "in use by a run",
            Self { greeted: true, .. } => "running Peekwarp's firmware",
            Self { running: true, .. } => "running other firmware",
            _ => "held in reset",
        };
        write!(f, "{}; {state}", self.eeprom)
    }
}

fn devices(sysfs: &Path) -> PathBuf {
    sysfs.join("bus/pci/devices")
}

fn open(path: &Path) -> Result<fs::File> {
    let file = fs::File::options().read(true).write(true).open(path);
    file.map_err(|error| cannot("open", path, error))
}

fn cannot(action: &str, path: &Path, error: io::Error) -> Error {
    let message = format!("cannot {action} {}: {error}", path.display());
    match error.kind() {
        io::ErrorKind::PermissionDenied => Error::input(format!("{message}; a card needs root")),
        io::ErrorKind::NotFound => Error::input(message),
        _ => Error::system(message),
    }
}
