//! `peekwarp card` and `peekwarp flash`: find, inspect, load and emulate cards.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Subcommand};
use peekwarp::cli::{Error, print};
use peekwarp_driver::pci::{Device, Status};
use peekwarp_driver::{Image, Link};
use peekwarp_lanai::{CARD_MEMORY, EmulatedDevice};
use serde::Serialize;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::firmware;

const USUAL_KIB: u32 = CARD_MEMORY >> 10;

#[derive(Subcommand)]
pub enum Command {
    /// List, inspect or emulate Myrinet cards
    #[command(subcommand)]
    #[command(
        after_help = "Examples:\n  peekwarp card list\n  peekwarp card emulate sys --cards 2\n  peekwarp card status --sysfs sys --device 01:00.0"
    )]
    Card(Action),
    /// Load the firmware into a card's RAM and start it; the EEPROM is never written
    #[command(after_help = "Examples:\n  peekwarp flash --emulated\n  peekwarp flash --dry-run")]
    Flash(Flash),
}

#[derive(Subcommand)]
pub enum Action {
    /// List the Myrinet cards on the PCI bus
    List {
        #[command(flatten)]
        bus: Bus,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Show a card's chip, memory and state, without writing to it
    Status {
        #[command(flatten)]
        card: Card,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Keep emulated cards under another sysfs root, on one switch, until interrupted
    Emulate {
        /// The root, which other commands then take as --sysfs
        #[arg(value_name = "DIR")]
        sysfs: PathBuf,
        /// How many cards
        #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u32).range(1..=32))]
        cards: u32,
        /// Each card's memory in KiB: 256, 512 or 1024
        #[arg(long, value_name = "KIB", default_value_t = USUAL_KIB)]
        memory: u32,
    },
}

#[derive(Args)]
pub struct Bus {
    /// Where sysfs is
    #[arg(long, value_name = "DIR", default_value = "/sys")]
    sysfs: PathBuf,
}

#[derive(Args)]
pub struct Card {
    /// The card's PCI address [default: the only card]
    #[arg(long, value_name = "ADDRESS")]
    device: Option<String>,
    #[command(flatten)]
    bus: Bus,
}

#[derive(Args)]
pub struct Flash {
    #[command(flatten)]
    card: Card,
    /// The image [default: the one built into this program]
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// Check the image and the card, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Load an emulated card, which lasts as long as this command
    #[arg(long, conflicts_with_all = ["device", "sysfs"])]
    emulated: bool,
}

pub fn main(command: Command) -> Result<(), Error> {
    match command {
        Command::Card(Action::List { bus, json }) => list(&bus.sysfs, json),
        Command::Card(Action::Status { card, json }) => status(&card.find()?, json),
        Command::Card(Action::Emulate {
            sysfs,
            cards,
            memory,
        }) => emulate(&sysfs, cards, memory),
        Command::Flash(flash) => flash.main(),
    }
}

impl Card {
    fn find(&self) -> Result<Device, Error> {
        Device::find(&self.bus.sysfs, self.device.as_deref()).map_err(Error::from)
    }
}

fn list(sysfs: &Path, json: bool) -> Result<(), Error> {
    #[derive(Serialize)]
    struct Listed {
        address: String,
        revision: u32,
        driver: Option<String>,
    }
    let listed = |card: &Device| Listed {
        address: card.address().into(),
        revision: card.revision(),
        driver: card.driver(),
    };
    let cards: Vec<_> = Device::list(sysfs)?.iter().map(listed).collect();
    if json {
        return print_json(&serde_json::json!({ "cards": cards }));
    }
    if cards.is_empty() {
        return print("no Myrinet card; `peekwarp flash --emulated` needs none\n");
    }
    cards.iter().try_for_each(
        |Listed {
             address,
             revision,
             driver,
         }| {
            let driver = driver.as_deref().unwrap_or("none").escape_debug();
            print(format_args!(
                "{address}  revision {revision}  kernel driver {driver}\n"
            ))
        },
    )
}

fn status(card: &Device, json: bool) -> Result<(), Error> {
    #[derive(Serialize)]
    struct Report<'a> {
        address: &'a str,
        #[serde(flatten)]
        status: Status,
    }
    let (address, status) = (card.address(), card.status()?);
    if json {
        print_json(&Report { address, status })
    } else {
        print(format_args!("{address}: {status}\n"))
    }
}

fn emulate(sysfs: &Path, cards: u32, kib: u32) -> Result<(), Error> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP]).map_err(Error::failed)?;
    let cards = plug(sysfs, cards, kib)?;
    for (port, card) in cards.iter().enumerate() {
        print(format_args!(
            "{} is on port {port} of the switch\n",
            card.address()
        ))?;
    }
    while signals.pending().next().is_none() {
        for card in &cards {
            if let Some(fault) = card.take_fault() {
                print(format_args!("{} has stopped: {fault}\n", card.address()))?;
            }
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

fn plug(sysfs: &Path, cards: u32, kib: u32) -> Result<Vec<EmulatedDevice>, Error> {
    let links = Link::memory(cards)?.into_iter();
    links
        .map(|link| EmulatedDevice::plug_with_memory(sysfs, link, kib).map_err(Error::from))
        .collect()
}

impl Flash {
    fn main(mut self) -> Result<(), Error> {
        let image = firmware::read(self.image.as_deref())?;
        if !self.emulated {
            return self.load(&image, "card");
        }
        let sysfs = tempfile::tempdir().map_err(Error::failed)?;
        let cards = plug(sysfs.path(), 1, USUAL_KIB)?;
        self.card.bus.sysfs = sysfs.path().into();
        self.load(&image, "emulated card")
            .map_err(|error| match cards[0].take_fault() {
                Some(fault) => Error::failed(format_args!("{error}: {fault}")),
                None => error,
            })
    }

    fn load(&self, image: &Image, noun: &str) -> Result<(), Error> {
        let card = self.card.find()?;
        let (address, bytes) = (card.address(), image.program().len());
        if self.dry_run {
            let eeprom = card.check(image)?;
            return print(format_args!(
                "would load {bytes} bytes onto {noun} {address} ({eeprom}); nothing was written\n"
            ));
        }
        // A reader that has left must not leave the card half loaded.
        let report = |step| drop(writeln!(io::stderr(), "{address}: {step}"));
        card.flash(image, report)?;
        print(format_args!("{noun} {address} is running the firmware\n"))
    }
}

fn print_json(value: &impl Serialize) -> Result<(), Error> {
    print(serde_json::to_string(value).map_err(Error::failed)? + "\n")
}
