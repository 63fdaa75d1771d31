//! Which real card this node uses, and how it reaches the others.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::Cluster;
use crate::cli::error::Error;

#[derive(Args, Clone, Debug)]
pub struct Myrinet {
    /// Join the nodes with cards in this file, which has FROM TO HOP... on each line
    #[arg(long, value_name = "FILE", group = "members", requires = "rank", value_hint = ValueHint::FilePath, help_heading = "Myrinet")]
    pub routes: Option<PathBuf>,
    /// The card's PCI address [default: the only card]
    #[arg(long, value_name = "ADDRESS", help_heading = "Myrinet")]
    device: Option<String>,
    /// Where sysfs is, for emulated devices [default: /sys]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Myrinet")]
    pub sysfs: Option<PathBuf>,
}

impl Myrinet {
    /// One of these flags that was given.
    pub fn given(&self) -> Option<&'static str> {
        let routes = self.routes.as_ref().map(|_| "--routes");
        let device = self.device.as_ref().map(|_| "--device");
        routes.or(device).or(self.sysfs.as_ref().map(|_| "--sysfs"))
    }

    #[cfg(target_os = "linux")]
    pub fn link(&self, rank: Option<u32>) -> Result<Cluster, Error> {
        use peekwarp_driver::pci::{Device, Routes};

        let sysfs = self.sysfs.as_deref().unwrap_or("/sys".as_ref());
        let device = Device::find(sysfs, self.device.as_deref())?;
        let (Some(routes), Some(rank)) = (&self.routes, rank) else {
            return Err(Error::input(
                "--backend myrinet needs --routes FILE and --rank R",
            ));
        };
        Ok(Cluster::card(
            device,
            peekwarp_lanai::image(),
            Routes::read(routes)?,
            rank,
        )?)
    }

    #[cfg(not(target_os = "linux"))]
    pub fn link(&self, _rank: Option<u32>) -> Result<Cluster, Error> {
        Err(Error::input("--backend myrinet needs Linux"))
    }
}
