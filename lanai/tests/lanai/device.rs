//! The driver's loader, on emulated PCI devices.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use peekwarp_driver::emulation::Memory;
use peekwarp_driver::pci::board::{CONTROL, HOLD, REGISTERS, RELEASE};
use peekwarp_driver::pci::{Device, Routes, Step};
use peekwarp_driver::{Address, Image, Link, Node, Options};
use peekwarp_firmware::layout::{self, GREETING, HELLO};
use peekwarp_firmware::registers::Register::{self, *};
use peekwarp_firmware::registers::{ISR_OFFSET, status};
use peekwarp_lanai::EmulatedDevice;
use tempfile::TempDir;

use crate::image;
use crate::pair::{EVENT, event};
use crate::shipped::released;

/// Where the programs below leave a result.
const RESULT: u32 = 0x1000;
const READ_STATUS: u32 = 0xc4fc_0000;
const NOP: u32 = 1;

/// Puts `value` in r9.
fn constant(value: u32) -> [u32; 2] {
    [0x0481_0000 | value >> 16, 0x54a4_0000 | value & 0xffff]
}

/// Stores r9 at an address below 64 KiB.
fn store(address: u32) -> u32 {
    0xf481_0000 | address
}

fn write(register: Register, value: u32) -> [u32; 3] {
    let [high, low] = constant(value);
    [high, low, 0x9482_ff00 | register as u32]
}

/// A program that runs `before`, greets the host, runs `after`, and then idles.
fn program(before: &[u32], after: &[u32]) -> Image {
    let mut words = [before, &constant(HELLO), &[store(GREETING)], after].concat();
    let led_off = 0x9002_ff00 | Led as u32;
    words.extend([0xe000_0000 | (4 * words.len() as u32), led_off]);
    let bytes = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    Image::new(layout::VERSION, bytes, "none".into(), Vec::new())
}

#[track_caller]
fn wait_for<T>(mut ready: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(30);
    loop {
        if let Some(value) = ready() {
            return value;
        }
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_micros(200));
    }
}

struct Machine {
    card: EmulatedDevice,
    device: Device,
    bar: Memory,
    _sysfs: TempDir,
}

impl Machine {
    fn new() -> Self {
        Self::on(Link::memory(1).unwrap().remove(0), 256)
    }

    fn on(link: Link, kib: u32) -> Self {
        let sysfs = tempfile::tempdir().unwrap();
        let card = EmulatedDevice::plug_with_memory(sysfs.path(), link, kib).unwrap();
        let path = card.folder().join("resource0");
        let bar = File::options().read(true).write(true).open(path).unwrap();
        Self {
            card,
            device: Device::find(&sysfs, None).unwrap(),
            bar: Memory::map(&bar, 0, bar.metadata().unwrap().len() as usize).unwrap(),
            _sysfs: sysfs,
        }
    }

    fn flash(&self, image: &Image) {
        let flashed = self.device.flash(image, drop);
        assert_eq!((flashed, self.card.take_fault()), (Ok(()), None));
    }

    #[track_caller]
    fn stops_with(&self, reason: &str) {
        let fault = wait_for(|| self.card.take_fault()).to_string();
        assert!(fault.contains(reason), "{fault}");
    }

    fn status(&self) -> u32 {
        self.bar.get(REGISTERS + ISR_OFFSET)
    }
}

/// Neither image waits for the link, and both set up a receive at once.
#[test]
fn the_first_released_image_and_this_one_are_loaded_and_talk() {
    let node = |device, image, rank| {
        let message = event(1.0, 0, 20_000);
        let link = Link::card(device, image, Routes::one_switch(2).unwrap(), rank).unwrap();
        let (node, mut ports) = Node::open(link, &Options::new()).unwrap();
        let other = Address {
            machine: 1 - rank,
            port: 0,
        };
        ports[0].send(EVENT, other, &message).unwrap();
        let received = wait_for(|| {
            ports[0].flush().unwrap();
            ports[0].receive(EVENT).map(|it| it.bytes.to_vec())
        });
        assert!(received == message);
        node.close(ports).unwrap();
    };
    let links: [Link; 2] = Link::memory(2).unwrap().try_into().unwrap();
    let machines = links.map(|link| Machine::on(link, 256));
    // Not scoped, so that a node that waits for a stopped card cannot hold up the failure.
    let nodes = [(released(), 0), (image(), 1)].map(|(image, rank)| {
        let device = machines[rank as usize].device.clone();
        std::thread::spawn(move || node(device, image, rank))
    });
    wait_for(|| {
        for machine in &machines {
            assert_eq!(machine.card.take_fault(), None);
        }
        nodes.iter().all(|node| node.is_finished()).then_some(())
    });
    nodes.into_iter().for_each(|node| node.join().unwrap());
}

#[test]
fn a_program_starts_only_after_the_wait_and_finds_just_its_image() {
    let (machine, image) = (Machine::new(), program(&[], &[]));
    let watch = |step| {
        if step == Step::Released {
            // The clock shows that the processor has been running.
            let rtc = || machine.bar.get(REGISTERS + Rtc as u32);
            for _ in 0..3 {
                let before = rtc();
                wait_for(|| (rtc() != before).then_some(()));
            }
            assert_eq!(machine.bar.get(GREETING), 0);
        }
    };
    machine.device.flash(&image, watch).unwrap();
    let mut expected = image.program().to_vec();
    expected.resize(256 << 10, 0);
    expected[GREETING as usize..][..4].copy_from_slice(&HELLO.to_be_bytes());
    let bar = fs::read(machine.card.folder().join("resource0")).unwrap();
    assert!(bar.starts_with(&expected));
}

#[test]
fn a_program_that_does_not_wait_for_the_link_is_stopped() {
    let machine = Machine::new();
    let writes = [(Myrinet, 2), (Version, 3), (Rmp, RESULT), (Rml, RESULT)];
    let hasty = writes.map(|(register, value)| write(register, value));
    let image = program(&[], hasty.as_flattened());
    machine.device.flash(&image, drop).unwrap();
    machine.stops_with("within 10 ms of the write to Version");
}

#[test]
fn a_program_starts_with_no_event_in_its_status_and_no_interrupt() {
    let machine = Machine::new();
    machine.flash(&program(&[READ_STATUS, store(RESULT)], &[]));
    assert_eq!(machine.bar.get(RESULT), status::SEND_RDY);
    assert_eq!(machine.bar.get(REGISTERS + Eimr as u32), 0);
}

#[test]
fn a_transfer_takes_time() {
    let machine = Machine::new();
    let send = [write(Myrinet, 2), write(Smp, 0), write(Sml, 0)];
    let look = [NOP, READ_STATUS, store(RESULT)];
    machine.flash(&program(&[send.as_flattened(), &look].concat(), &[]));
    assert_eq!(machine.bar.get(RESULT), 0);
    wait_for(|| (machine.status() & status::SEND_INT != 0).then_some(()));
}

#[test]
fn block_dma_waits_until_the_host_turns_bus_mastering_on() {
    let machine = Machine::new();
    let writes = [(Ear, 0x2000_0000), (Lar, 0), (DmaDir, 0), (DmaCtr, 4)];
    let start = writes.map(|(register, value)| write(register, value));
    let look = [&[NOP][..], &[READ_STATUS; 10], &[store(RESULT)]].concat();
    machine.flash(&program(&[start.as_flattened(), &look].concat(), &[]));
    assert_eq!(machine.bar.get(RESULT) & status::DMA_INT, 0);
    let config = machine.card.folder().join("config");
    let config = File::options().write(true).open(config).unwrap();
    config.write_all_at(&[6], 4).unwrap();
    wait_for(|| (machine.status() & status::DMA_INT != 0).then_some(()));
}

#[test]
fn the_host_sees_the_processors_signal_and_clears_it() {
    let (machine, write_status) = (Machine::new(), 0xcfa4_0000);
    let [high, low] = constant(status::HOST_SIG);
    machine.flash(&program(&[], &[high, low, write_status]));
    wait_for(|| (machine.status() == status::HOST_SIG | status::SEND_RDY).then_some(()));
    machine.bar.set(REGISTERS + ISR_OFFSET, status::HOST_SIG);
    wait_for(|| (machine.status() == status::SEND_RDY).then_some(()));
}

#[test]
fn a_control_write_of_unknown_effect_stops_the_card() {
    let machine = Machine::new();
    for (bits, reason) in [
        (RELEASE, "before its clock was set"),
        (HOLD | RELEASE, "held and released at once"),
        (1 << 29, "not emulated"),
        (1 << 27, "not emulated"),
    ] {
        machine.bar.set(CONTROL, bits.swap_bytes());
        machine.stops_with(reason);
    }
}

#[test]
fn larger_boards_run_programs_in_all_their_memory() {
    for (kib, window) in [(512, 0), (1024, 1 << 20)] {
        let machine = Machine::on(Link::memory(1).unwrap().remove(0), kib);
        let eeprom = machine.device.status().unwrap().eeprom;
        assert_eq!(eeprom.memory_bytes, kib << 10);
        let far = (kib << 10) - 0x100;
        let store_there = store(far & 0xffff) | far >> 16 << 18;
        machine.flash(&program(&[&constant(77)[..], &[store_there]].concat(), &[]));
        assert_eq!(machine.bar.get(window + far), 77);
    }
}
