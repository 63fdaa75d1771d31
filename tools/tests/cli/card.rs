//! `peekwarp card` and `peekwarp flash`, against emulated devices. No test looks at /sys.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use peekwarp_driver::pci::board::{CONTROL, EEPROM, HOLD};
use peekwarp_driver::pci::{Device, Routes};
use peekwarp_driver::{Image, Link, Node, Options};
use peekwarp_lanai::{EmulatedDevice, image};
use tempfile::TempDir;

use crate::support::{Finished, peekwarp, run, start, wait_for};

/// A machine with one emulated card.
struct Machine {
    card: EmulatedDevice,
    sysfs: TempDir,
}

impl Machine {
    fn new() -> Self {
        let sysfs = tempfile::tempdir().unwrap();
        let card = EmulatedDevice::plug(sysfs.path(), Link::memory(1).unwrap().remove(0)).unwrap();
        Self { card, sysfs }
    }

    fn run(&self, arguments: &str) -> Finished {
        run(peekwarp(arguments)
            .args(["--sysfs", "."])
            .current_dir(&self.sysfs))
    }

    fn file(&self, name: &str) -> PathBuf {
        self.card.folder().join(name)
    }

    /// All that the host can write.
    fn contents(&self) -> [Vec<u8>; 2] {
        ["resource0", "config"].map(|name| fs::read(self.file(name)).unwrap())
    }

    fn patch_eeprom(&self, offset: u32, bytes: &[u8]) {
        let bar = File::options()
            .write(true)
            .open(self.file("resource0"))
            .unwrap();
        bar.write_all_at(bytes, (EEPROM + offset).into()).unwrap();
    }

    fn save(&self, name: &str, bytes: &[u8]) {
        fs::write(self.sysfs.path().join(name), bytes).unwrap();
    }

    fn is_bus_master(&self) -> bool {
        self.contents()[1][4] & 4 != 0
    }

    fn is_stopped(&self) -> bool {
        let control = u32::from_le_bytes(self.contents()[0].as_chunks().0[CONTROL as usize / 4]);
        control & HOLD != 0 && !self.is_bus_master()
    }

    /// Both a load and a dry run are refused with these words, and the card is left as it was.
    #[track_caller]
    fn refuses(&self, arguments: &str, words: &[&str]) {
        let before = self.contents();
        self.run(&format!("flash {arguments}")).fails(2, words);
        self.run(&format!("flash --dry-run {arguments}"))
            .fails(2, words);
        assert!(self.contents() == before && self.is_stopped());
    }
}

fn image_of(layout: u32, words: &[u32]) -> Vec<u8> {
    let program = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    Image::new(layout, program, "none".into(), Vec::new()).to_bytes()
}

#[test]
fn a_card_is_listed_checked_and_loaded() {
    let machine = Machine::new();
    assert_eq!(
        machine.run("card list --json").json()["cards"][0]["address"],
        machine.card.address()
    );
    assert!(machine.run("card list").text().contains("revision 1"));
    let status = machine.run("card status").text();
    assert!(
        status.contains("LANai 4.3, 256 KiB") && status.contains("held in reset"),
        "{status}"
    );

    let before = machine.contents();
    assert!(machine.run("flash --dry-run").text().contains("would load"));
    assert!(machine.contents() == before);

    // The second load finds the card running.
    for _ in 0..2 {
        assert!(
            machine
                .run("flash --device 01:00.0")
                .text()
                .contains("is running")
        );
        assert_eq!(machine.run("card status --json").json()["greeted"], true);
    }
    let ([bar, _], eeprom) = (
        machine.contents(),
        EEPROM as usize..EEPROM as usize + 0x4_0000,
    );
    assert!(bar.starts_with(image().program()) && bar[eeprom.clone()] == before[0][eeprom]);
    assert!(!machine.is_bus_master() && machine.card.take_fault().is_none());
}

#[test]
fn flash_emulated_shows_each_step_and_leaves_nothing() {
    let temporary = tempfile::tempdir().unwrap();
    let done = run(peekwarp("flash --emulated").env("TMPDIR", temporary.path()));
    let mut lines = done.stderr.lines();
    for step in ["EEPROM", "reset", "copied", "back", "released", "greeting"] {
        assert!(
            lines.next().is_some_and(|line| line.contains(step)),
            "{step}: {done:?}"
        );
    }
    assert!(done.text().starts_with("emulated card"));
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
}

#[test]
fn emulated_cards_last_until_a_signal() {
    let sysfs = tempfile::tempdir().unwrap();
    let here = |arguments| run(peekwarp(arguments).current_dir(&sysfs));
    let emulator = start(peekwarp("card emulate . --cards 2 --memory 1024").current_dir(&sysfs));
    wait_for("the cards", || {
        Device::list(&sysfs).unwrap().get(1).map(drop)
    });
    here("flash --sysfs .").fails(2, &["several cards", "0000:02:00.0"]);
    here("card emulate .").fails(2, &["0000:01:00.0", "exists"]);
    here("card emulate . --memory 300").fails(2, &["256, 512 or 1024 KiB", "not 300"]);
    here("flash --sysfs . --device 02:00.0").text();
    let status = here("card status --sysfs . --device 02:00.0").text();
    assert!(
        status.contains("1024 KiB") && status.contains("running Peekwarp"),
        "{status}"
    );

    let process = emulator.child.id().to_string();
    run(Command::new("sh").args(["-c", "kill $0", &process])).text();
    assert!(emulator.finish().text().contains("port 1"));
    assert!(
        here("card list --sysfs .")
            .text()
            .starts_with("no Myrinet card")
    );
    here("card status --sysfs .").fails(2, &["no Myrinet card"]);
    here("flash --sysfs .").fails(2, &["no Myrinet card"]);
}

#[test]
fn another_device_is_never_written() {
    let machine = Machine::new();
    machine.refuses("--device 09:00.0", &["no PCI device at", "09:00.0"]);
    fs::write(machine.file("vendor"), "0x8086\n").unwrap();
    machine.refuses("--device 01:00.0", &["not a Myrinet card", "8086:8043"]);
    machine.refuses("", &["no Myrinet card"]);
}

#[test]
fn an_unsuitable_card_is_refused() {
    let machine = Machine::new();
    machine.patch_eeprom(12, &(128u32 << 10).to_be_bytes());
    machine.refuses("", &["too little memory", "128 KiB"]);
    machine.patch_eeprom(4, &[4, 0]);
    machine.refuses("", &["LANai 4.0"]);
    fs::write(machine.file("revision"), "0x03\n").unwrap();
    machine.refuses("", &["revision 3"]);
}

#[test]
fn a_card_of_another_driver_is_refused() {
    let machine = Machine::new();
    symlink("../../drivers/gm", machine.file("driver")).unwrap();
    machine.refuses("", &["kernel driver gm"]);
    assert!(machine.run("card list").text().contains("kernel driver gm"));
}

#[test]
fn a_card_of_another_run_is_refused_and_that_run_goes_on() {
    let machine = Machine::new();
    let device = Device::find(&machine.sysfs, None).unwrap();
    let link = Link::card(device, image(), Routes::one_switch(1).unwrap(), 0).unwrap();
    let (node, ports) = Node::open(link, &Options::new()).unwrap();
    machine.run("flash").fails(2, &["in use by another run"]);
    assert!(machine.run("card status").text().contains("in use") && machine.is_bus_master());
    node.close(ports).unwrap();
    assert!(machine.is_stopped());
}

#[test]
fn a_card_without_permission_is_refused() {
    const NOBODY: u32 = 65534;
    let machine = Machine::new();
    fs::set_permissions(&machine.sysfs, Permissions::from_mode(0o755)).unwrap();
    fs::set_permissions(machine.file("resource0"), Permissions::from_mode(0o400)).unwrap();
    let mut flash = peekwarp("");
    // Root may open anything, so it runs a copy of the program as someone else.
    if machine.sysfs.path().metadata().unwrap().uid() == 0 {
        let copy = machine.sysfs.path().join("peekwarp");
        run(Command::new("cp").arg(flash.get_program()).arg(&copy)).text();
        flash = Command::new(copy);
        flash.uid(NOBODY).gid(NOBODY);
    }
    run(flash.args(["flash", "--sysfs"]).arg(machine.sysfs.path()))
        .fails(2, &["Permission denied", "root"]);
    assert!(machine.is_stopped());
}

#[test]
fn a_bad_image_never_reaches_the_card() {
    let (machine, good) = (Machine::new(), image().to_bytes());
    let mut damaged = good.clone();
    damaged[100] ^= 1;
    for (bytes, words) in [
        (&good[..1000], ["bad.img", "cut short"]),
        (&[][..], ["bad.img", "cut short"]),
        (&damaged, ["bad.img", "checksum"]),
        (&image_of(99, &[1]), ["layout 99", "this driver uses"]),
        (
            &image_of(image().layout(), &[1; 9000]),
            ["36000 bytes", "32768"],
        ),
    ] {
        machine.save("bad.img", bytes);
        machine.refuses("--image bad.img", &words);
    }
}

#[test]
fn firmware_that_never_answers_leaves_the_card_stopped() {
    let machine = Machine::new();
    // A greeting from the last load must not pass for this one's.
    machine.run("flash").text();
    machine.save("loop.img", &image_of(image().layout(), &[0xe000_0000, 1]));
    machine
        .run("flash --image loop.img")
        .fails(1, &["never answered"]);
    assert!(machine.is_stopped());
    machine.run("flash").text();
}

#[test]
fn an_emulated_card_says_where_its_firmware_faulted() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("popc.img"),
        image_of(image().layout(), &[1, 0xd498_0001]),
    )
    .unwrap();
    run(peekwarp("flash --emulated --image popc.img").current_dir(&folder))
        .fails(1, &["never answered", "address 0x4", "later chip"]);
}
