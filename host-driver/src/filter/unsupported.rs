//! In place of `loaded.rs`, on systems whose kernel cannot peek. Neither type has a value.

use std::net::UdpSocket;
use std::sync::atomic::AtomicU32;

use peekwarp_firmware::ControlBlock;

use crate::{Error, Result};

pub enum Filter {}

impl Filter {
    pub fn attach(_: &UdpSocket) -> Result<Self> {
        Err(Error::input(
            "cannot peek in the kernel: that needs Linux on x86-64; let the thread peek",
        ))
    }

    pub fn block(&self, _: u32) -> KernelBlock {
        match *self {}
    }
}

pub enum KernelBlock {}

impl KernelBlock {
    pub fn get(&self) -> &ControlBlock<AtomicU32> {
        match *self {}
    }

    pub fn settle(&self) -> bool {
        match *self {}
    }
}
