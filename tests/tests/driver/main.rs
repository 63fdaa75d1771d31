//! Tests of the driver, the control program and the emulated card together.

mod checking;
#[cfg(target_os = "linux")]
mod cluster;
mod delivery;
mod fuzz;
#[cfg(target_os = "linux")]
mod gateways;
mod input;
#[cfg(target_os = "linux")]
mod kernel_peek;
mod long_paths;
mod network;
#[cfg(target_os = "linux")]
mod pci;
mod routing;

use peekwarp_driver::{Address, Kind};

const EVENT: Kind = Kind::timestamped(0);
const NOTE: Kind = Kind::plain(0);
const FAULTS: &str = "loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.01";

fn at(machine: u32, port: u32) -> Address {
    Address { machine, port }
}

/// An event of `length` bytes.
fn event(timestamp: f64, target: u32, length: usize) -> Vec<u8> {
    let mut bytes = [&timestamp.to_le_bytes()[..], &target.to_le_bytes()].concat();
    bytes.resize(length, 0xEE);
    bytes
}

/// Message `number` of a stream. Most are small, and some need several packets.
fn numbered(number: u32) -> Vec<u8> {
    let mixed = number.wrapping_mul(2_654_435_761) >> 8;
    let length = mixed % if number.is_multiple_of(8) { 4000 } else { 90 };
    (0..length).map(|i| (mixed + i * 7) as u8).collect()
}

/// An empty folder for one test.
fn scratch(name: &str) -> std::path::PathBuf {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join("driver")
        .join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}
