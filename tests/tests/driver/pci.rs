//! The path to a real card, against folders that look like sysfs.

use std::fs::{self, File};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_driver::emulation::{Board, Memory, NativeProcessor, Processor, RegisterWindow};
use peekwarp_driver::pci::board::{CONTROL, EEPROM, HOLD, INTERRUPT_OFF, REGISTERS, RELEASE};
use peekwarp_driver::pci::{Device, Routes, Step};
use peekwarp_driver::{ErrorKind, Image, Link, Node, Options, Port, Result};
use peekwarp_firmware::layout;
use peekwarp_firmware::registers::Register;

use crate::cluster::{next, run, wait_for};
use crate::input::{refused, variants};
use crate::{EVENT, NOTE, at, event, numbered, scratch};

const ADDRESS: &str = "0000:03:00.0";
const BUS_ADDRESS: u32 = 0x2000_0000;
const CLOCK: u32 = 0x9044_9044;

/// The program is never executed here: the fake runs the native one in its place.
fn image() -> Image {
    Image::new(
        layout::VERSION,
        (1..=200).collect(),
        "test".into(),
        Vec::new(),
    )
}

fn map(path: PathBuf, offset: u64, bytes: usize) -> Memory {
    let file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
        .unwrap();
    file.set_len(file.metadata().unwrap().len().max(offset + bytes as u64))
        .unwrap();
    Memory::map(&file, offset, bytes).unwrap()
}

struct Fake {
    sysfs: PathBuf,
    folder: PathBuf,
    bar: Memory,
    sram: Memory,
}

impl Fake {
    fn new(test: &str) -> Self {
        Self::beside(&scratch(test).join("sys"), ADDRESS)
    }

    fn beside(sysfs: &Path, address: &str) -> Self {
        let folder = sysfs.join("bus/pci/devices").join(address);
        fs::create_dir_all(&folder).unwrap();
        let bar = map(folder.join("resource0"), 0, 1 << 20);
        bar.set(EEPROM, CLOCK);
        bar.write(EEPROM + 4, &[4, 1, 0x00, 0x60, 0xDD, 0x7F, 0x12, 0x34]);
        bar.set(EEPROM + 12, 256 << 10);
        let sram = map(folder.join("resource0"), 0, 256 << 10);
        let fake = Self {
            sysfs: sysfs.into(),
            folder,
            bar,
            sram,
        };
        for (file, text) in [
            ("vendor", "0x14c1\n"),
            ("device", "0x8043\n"),
            ("revision", "0x01\n"),
        ] {
            fake.write(file, text);
        }
        fake.write("config", [0xC1, 0x14, 0x43, 0x80, 2, 0]);
        fake
    }

    fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.join(file), content).unwrap();
    }

    fn device(&self) -> Device {
        Device::find(&self.sysfs, None).unwrap()
    }

    fn contents(&self) -> [Vec<u8>; 2] {
        ["config", "resource0"].map(|file| fs::read(self.folder.join(file)).unwrap())
    }

    fn may_use_dma(&self) -> bool {
        fs::read(self.folder.join("config")).unwrap()[4] & 4 != 0
    }

    fn is_stopped(&self) -> bool {
        self.bar.get(CONTROL).swap_bytes() == HOLD | INTERRUPT_OFF && !self.may_use_dma()
    }

    /// Runs `test` while a thread plays the card. With no link, its firmware never starts.
    fn powered<T>(&self, link: Option<Link>, test: impl FnOnce() -> T) -> T {
        let host = map(self.folder.join("dma"), 0, 1 << 20);
        self.write("dma_address", format!("{BUS_ADDRESS:#x}\n"));
        let mut board = link.map(|link| {
            let rank = link.rank();
            Board::new(
                self.sram.clone(),
                host,
                BUS_ADDRESS,
                rank,
                link.into_wire().unwrap(),
            )
        });
        let registers = map(self.folder.join("resource0"), REGISTERS.into(), 256);
        let (off, start) = (&AtomicBool::new(false), Instant::now());
        let card = move || {
            let mut running = None;
            while !off.load(SeqCst) {
                let control = u32::from_le(self.bar.words()[CONTROL as usize / 4].load(SeqCst));
                if control == HOLD || control == RELEASE {
                    let window = || RegisterWindow::new(registers.clone());
                    running = (control == RELEASE).then(|| (NativeProcessor::default(), window()));
                    board.iter_mut().for_each(Board::reset);
                    self.bar
                        .set(CONTROL, (control | INTERRUPT_OFF).swap_bytes());
                }
                if let (Some((processor, window)), Some(board)) = (&mut running, &mut board) {
                    // The loader's loop ends once the last word of memory is zero.
                    let may_start = self.sram.get(0x3_FFFC) == 0;
                    window.exchange(board, start.elapsed()).unwrap();
                    if may_start {
                        processor.run(board).unwrap();
                    }
                }
                thread::sleep(Duration::from_micros(50));
            }
        };
        thread::scope(|scope| {
            scope.spawn(card);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(test));
            off.store(true, SeqCst);
            outcome.unwrap()
        })
    }

    /// Asserts that every way to load `image` fails with `expected`, and writes nothing.
    #[track_caller]
    fn refuses(&self, image: &Image, expected: &str) {
        let (before, device) = (self.contents(), self.device());
        let routes = Routes::one_switch(1).unwrap();
        for error in [
            device.check(image).unwrap_err(),
            device.flash(image, drop).unwrap_err(),
            open_card(&device, image, &routes, 0, &Options::new()).unwrap_err(),
        ] {
            assert!(error.to_string().contains(expected), "{error}");
        }
        assert!(self.contents() == before);
    }
}

fn open_card(
    device: &Device,
    image: &Image,
    routes: &Routes,
    rank: u32,
    options: &Options,
) -> Result<(Node, Vec<Port>)> {
    Node::open(
        Link::card(device.clone(), image.clone(), routes.clone(), rank)?,
        options,
    )
}

fn lone_link() -> Option<Link> {
    Link::memory(1).unwrap().pop()
}

#[test]
fn only_known_cards_are_found() {
    let empty = scratch("pci-empty");
    assert!(Device::list(&empty).unwrap().is_empty());
    refused(Device::find(&empty, None), "there is no Myrinet card");
    refused(Device::list(empty.join("absent")), "cannot read");

    let card = Fake::new("pci-find");
    Fake::beside(&card.sysfs, "0000:00:1f.2").write("vendor", "0x8086\n");
    assert_eq!(card.device().address(), ADDRESS);
    refused(
        Device::find(&card.sysfs, Some("00:1F.2")),
        "not a Myrinet card: its id is 8086:8043",
    );
    for absent in ["0000:09:00.0", "", "..", "../devices/0000:03:00.0"] {
        refused(Device::find(&card.sysfs, Some(absent)), "no PCI device");
    }
    Fake::beside(&card.sysfs, "0000:04:00.0");
    refused(
        Device::find(&card.sysfs, None),
        "name one of 0000:03:00.0, 0000:04:00.0",
    );
}

#[test]
fn flashing_loads_and_starts_the_program_without_dma() {
    let mut card = Fake::new("pci-flash");
    for large_board in [false, true] {
        if large_board {
            card.bar.set(EEPROM + 64, 0xFFFF_0001);
            card.sram = map(card.folder.join("resource0"), 1 << 20, 256 << 10);
        }
        card.sram.set(0x2_0000, 77);
        let before = card.contents();
        let eeprom = card.device().check(&image()).unwrap();
        assert_eq!(
            eeprom.to_string(),
            "LANai 4.1, 256 KiB of memory, board 00:60:dd:7f:12:34"
        );
        assert!(!card.device().status().unwrap().greeted);
        assert!(card.contents() == before);

        card.write("config", [0; 6]);
        let mut steps = Vec::new();
        card.powered(lone_link(), || {
            card.device().flash(&image(), |step| steps.push(step))
        })
        .unwrap();
        use Step::*;
        assert_eq!(
            steps,
            [
                Identified(eeprom),
                Held,
                Copied(200),
                Verified,
                Released,
                Greeted
            ]
        );
        assert_eq!(
            [8, 0x3_FFF0, 0x2_0000].map(|address| card.sram.get(address)),
            [0x090A_0B0C, 0, 0]
        );
        assert_eq!(card.bar.get(REGISTERS + Register::Clock as u32), CLOCK);
        let status = card.device().status().unwrap();
        assert!(status.running && status.greeted && !status.in_use && !card.may_use_dma());
        let eeprom = EEPROM as usize..REGISTERS as usize;
        assert!(card.contents()[1][eeprom.clone()] == before[1][eeprom]);
    }
}

#[test]
fn the_eeprom_is_read_with_bus_mastering_off() {
    let card = Fake::new("pci-master");
    card.write("config", [0xC1, 0x14, 0x43, 0x80, 6, 0]);
    let mut could_use_dma = Vec::new();
    let watch = |_| could_use_dma.push(card.may_use_dma());
    card.powered(lone_link(), || card.device().flash(&image(), watch))
        .unwrap();
    assert_eq!(could_use_dma, [false; 6]);
}

#[test]
fn ports_on_cards_deliver_and_flag() {
    run(Link::memory(2).unwrap(), |link| {
        let rank = link.rank();
        let card = Fake::new(&format!("pci-ports-{rank}"));
        card.powered(Some(link), || {
            let routes = "0 1 +1\n1 0 -1".parse().unwrap();
            let options = Options::new().ports(2);
            let (node, mut ports) =
                open_card(&card.device(), &image(), &routes, rank, &options).unwrap();
            assert!(card.may_use_dma() && card.device().status().unwrap().in_use);
            refused(card.device().flash(&image(), drop), "in use by another run");

            let (port, other) = (&mut ports[1], at(1 - rank, 1));
            (0..300).for_each(|number| port.send(NOTE, other, &numbered(number)).unwrap());
            port.send(EVENT, other, &event(1.0, 7, 40)).unwrap();
            port.flush().unwrap();
            (0..300).for_each(|number| assert_eq!(next(port), numbered(number)));
            wait_for(|| port.start_checking(2.0, 7).then_some(()));
            wait_for(|| {
                port.poll()
                    .map(|()| port.check_causality_inconsistency().then_some(()))
                    .unwrap()
            });
            node.close(ports).unwrap();
            assert!(card.is_stopped() && !card.device().status().unwrap().in_use);
        });
    });
}

#[test]
fn an_unsuitable_card_is_refused_untouched() {
    let spoilt = |spoil: &dyn Fn(&Fake), expected| {
        let card = Fake::new("pci-unsuitable");
        spoil(&card);
        card.refuses(&image(), expected);
    };
    spoilt(&|card| card.write("revision", "0x03\n"), "is of revision 3");
    spoilt(
        &|card| card.bar.set(EEPROM + 4, 0x0400 << 16),
        "has a LANai 4.0",
    );
    spoilt(
        &|card| card.bar.set(EEPROM + 12, 0),
        "too little memory: 128 KiB",
    );
    spoilt(
        &|card| card.bar.set(EEPROM + 12, u32::MAX),
        "unreadable EEPROM",
    );
    spoilt(&|card| card.write("resource0", [0; 4096]), "cannot map");
    spoilt(
        &|card| symlink("../drivers/myri", card.folder.join("driver")).unwrap(),
        "driver myri",
    );
}

#[test]
fn an_unsuitable_image_is_refused() {
    let card = Fake::new("pci-image");
    let image = |layout, bytes| Image::new(layout, vec![1; bytes], String::new(), Vec::new());
    card.refuses(&image(layout::VERSION + 1, 4), "the image is for layout");
    card.refuses(&image(layout::VERSION, 0), "has 0 bytes");
    card.refuses(&image(layout::VERSION, 40_000), "has 40000 bytes");
}

#[test]
fn a_card_without_permission_says_so() {
    // Not in the checkout, which may be closed to other users.
    let sysfs = tempfile::tempdir().unwrap();
    let card = Fake::beside(sysfs.path(), ADDRESS);
    let device = card.device();
    fs::set_permissions(
        card.folder.join("resource0"),
        fs::Permissions::from_mode(0o400),
    )
    .unwrap();
    // Root ignores modes, unless its thread acts on files as someone else.
    let user = nix::unistd::setfsuid(65534.into());
    let flashed = device.flash(&image(), drop);
    nix::unistd::setfsuid(user);
    refused(
        flashed,
        "Permission denied (os error 13); a card needs root",
    );
}

#[test]
fn a_run_without_dma_memory_says_what_is_missing() {
    let card = Fake::new("pci-dma");
    let (before, routes) = (card.contents(), Routes::one_switch(1).unwrap());
    let open = || open_card(&card.device(), &image(), &routes, 0, &Options::new());
    refused(open(), "needs an IOMMU");
    symlink("../iommu_groups/12", card.folder.join("iommu_group")).unwrap();
    refused(open(), "must be bound to vfio-pci");
    symlink("../drivers/vfio-pci", card.folder.join("driver")).unwrap();
    refused(open(), "pci-dma/sys/../dev/vfio/vfio");
    assert!(card.contents() == before);
}

#[test]
fn faulty_memory_is_found_by_reading_back() {
    let card = Fake::new("pci-memory");
    let spoil = |step| {
        if let Step::Copied(_) = step {
            card.sram.set(0x2_0000, 0x10);
        }
    };
    let error = card
        .powered(lone_link(), || card.device().flash(&image(), spoil))
        .unwrap_err();
    assert!(
        error
            .to_string()
            .ends_with("faulty memory: 0x20000 reads 0x10, not 0x0"),
        "{error}"
    );
    assert!(card.is_stopped());
}

#[test]
fn firmware_that_never_answers_leaves_the_card_stopped() {
    let card = Fake::new("pci-mute");
    let routes = Routes::one_switch(1).unwrap();
    let open = || open_card(&card.device(), &image(), &routes, 0, &Options::new());
    let error = card.powered(None, open).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::System);
    assert!(error.to_string().ends_with("never answered"), "{error}");
    assert!(card.is_stopped());
}

#[test]
fn routes_are_read_or_refused() {
    let card = Fake::new("pci-routes");
    let path = card.sysfs.join("routes");
    for bytes in variants("# from to hops\n0 1 +1\n1\t0  -1\n0 0 0\n1 1 0\n") {
        fs::write(&path, bytes).unwrap();
        assert_eq!(Routes::read(&path), Routes::one_switch(2));
    }
    for (text, expected) in [
        ("", "there are no routes"),
        ("0 1\n0", "routes: line 2: \"0\": expected FROM TO"),
        ("0 4096", "below 4096"),
        ("0 1 +32", "from -32 to 31"),
        ("0 1 1 1 1 1 1 1 1 1", "at most 7 hops"),
        ("0 1 +1\n0 1 +2", "already have a route"),
    ] {
        fs::write(&path, text).unwrap();
        refused(Routes::read(&path), expected);
    }
    let routes = "0 1\n1 0\n2 0".parse().unwrap();
    let open = open_card(&card.device(), &image(), &routes, 0, &Options::new());
    refused(open, "no route from node 0 to node 2");
}

#[test]
fn a_real_card_takes_no_injected_faults() {
    let card = Fake::new("pci-faults");
    let link = Link::card(card.device(), image(), Routes::one_switch(1).unwrap(), 0).unwrap();
    let link = link.with_faults(&"loss=0.1".parse().unwrap());
    refused(
        Node::open(link, &Options::new()),
        "takes no injected faults",
    );
}
