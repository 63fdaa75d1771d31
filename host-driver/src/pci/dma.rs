//! Host memory that a 32-bit card can reach.
//!
//! A real card gets it through VFIO, which also stops the card's DMA when a process is killed.
//! With pages that were merely pinned, the card would go on writing to them after their release.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use super::{Device, VFIO, cannot, open};
use crate::error::OrCannot;
use crate::memory::Memory;
use crate::{Error, Result};

/// Where the card sees VFIO's mapping: low enough for 32 bits, and clear of reserved ranges.
const BUS_ADDRESS: u32 = 0x1000_0000;
/// A multiple of every page size in use.
const GRAIN: usize = 64 << 10;

// From linux/vfio.h, where request n is _IO(';', 100 + n).
const SET_IOMMU: u32 = 2;
const GROUP_SET_CONTAINER: u32 = 4;
const GROUP_GET_DEVICE_FD: u32 = 6;
const IOMMU_MAP_DMA: u32 = 13;
const TYPE1_V2_IOMMU: usize = 3;
const READ_AND_WRITE: u32 = 3;

#[repr(C)]
struct DmaMap {
    size_of_self: u32,
    flags: u32,
    virtual_address: u64,
    bus_address: u64,
    bytes: u64,
}

pub struct Dma {
    pub memory: Memory,
    pub bus_address: u32,
    /// The device, its group and the container. Closing them ends the mapping.
    _vfio: Option<[OwnedFd; 3]>,
}

impl Dma {
    /// The most that the device can reach. An emulated one brings its own memory, as a file.
    pub fn limit(device: &Device) -> Option<u64> {
        device
            .path("dma")
            .metadata()
            .ok()
            .filter(|file| file.is_file())
            .map(|file| file.len())
    }

    pub fn new(device: &Device, bytes: u32) -> Result<Self> {
        if Self::limit(device).is_none() {
            return Self::through_vfio(device, (bytes as usize).next_multiple_of(GRAIN));
        }
        let memory = Memory::map(&device.open("dma")?, 0, bytes as usize)
            .map_err(|error| cannot("map", &device.path("dma"), error))?;
        let bus_address = device.number("dma_address")?;
        if bus_address.checked_add(bytes).is_none() {
            return Err(device.refuse("cannot reach DMA memory beyond 4 GiB"));
        }
        Ok(Self {
            memory,
            bus_address,
            _vfio: None,
        })
    }

    fn through_vfio(device: &Device, bytes: usize) -> Result<Self> {
        let group = device.link_name("iommu_group").ok_or_else(|| {
            device.refuse("needs an IOMMU for its DMA memory; boot with intel_iommu=on or the like")
        })?;
        if device.driver().as_deref() != Some(VFIO) {
            let advice = format!("`driverctl set-override {} {VFIO}`", device.address);
            return Err(device.refuse(format!("must be bound to {VFIO} for DMA, as by {advice}")));
        }
        let folder = device.sysfs.join("../dev/vfio");
        let (container, group) = (open(&folder.join("vfio"))?, open(&folder.join(group))?);
        let memory = Memory::anonymous(bytes).or_cannot("map DMA memory")?;
        let map = DmaMap {
            size_of_self: size_of::<DmaMap>() as u32,
            flags: READ_AND_WRITE,
            virtual_address: memory.words().as_ptr() as u64,
            bus_address: BUS_ADDRESS.into(),
            bytes: bytes as u64,
        };
        let name = CString::new(device.address()).or_cannot("name the card")?;
        let container_number = container.as_raw_fd();
        let failed = |action: &'static str| {
            move |error| -> Error {
                device.broken(format!("has no DMA: VFIO cannot {action}: {error}"))
            }
        };
        // SAFETY: each argument is what its request expects, and outlives the call. The card may
        // then write to `memory`, which is read only as atomics. The last request makes a new file.
        let handle = unsafe {
            request(
                &group,
                GROUP_SET_CONTAINER,
                &raw const container_number as usize,
            )
            .map_err(failed(
                "take its IOMMU group, whose every device must be bound to it",
            ))?;
            request(&container, SET_IOMMU, TYPE1_V2_IOMMU).map_err(failed("set up the IOMMU"))?;
            request(&container, IOMMU_MAP_DMA, &raw const map as usize)
                .map_err(failed("pin the memory (see `ulimit -l`)"))?;
            let handle = request(&group, GROUP_GET_DEVICE_FD, name.as_ptr() as usize);
            OwnedFd::from_raw_fd(handle.map_err(failed("open it"))?)
        };
        let files = [handle, group.into(), container.into()];
        Ok(Self {
            memory,
            bus_address: BUS_ADDRESS,
            _vfio: Some(files),
        })
    }
}

/// # Safety
///
/// `argument` must be what the VFIO request `number` expects.
unsafe fn request(file: &File, number: u32, argument: usize) -> io::Result<i32> {
    let code = nix::request_code_none!(b';', 100 + number);
    // SAFETY: the caller's promise.
    Ok(nix::errno::Errno::result(unsafe {
        libc::ioctl(file.as_raw_fd(), code, argument)
    })?)
}
