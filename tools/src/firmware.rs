//! `peekwarp firmware`: builds and lists the card's image.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use peekwarp::cli::{Error, print, print_listing};
use peekwarp_driver::Image;
use peekwarp_lanai::Listing;
use peekwarp_lanai::cross::{self, BuildError, Tools};

/// What marks the root of a checkout.
const SOURCE: &str = "nic-firmware/image/Cargo.toml";

#[derive(Subcommand)]
pub enum Command {
    /// Build or list the card's firmware
    #[command(subcommand)]
    #[command(
        after_help = "Examples:\n  peekwarp firmware disasm\n  peekwarp firmware build --output new.img"
    )]
    Firmware(Action),
}

#[derive(Subcommand)]
pub enum Action {
    /// Compile the control program for the LANai 4, in a checkout of Peekwarp
    Build {
        /// Where to write the image [default: the checkout's lanai/firmware.img]
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// List an image's instructions
    Disasm {
        /// The image [default: the one built into this program]
        #[arg(long, value_name = "FILE")]
        image: Option<PathBuf>,
    },
}

pub fn main(Command::Firmware(action): Command) -> Result<(), Error> {
    match action {
        Action::Build { output } => build(output),
        Action::Disasm { image } => print_listing(Listing(&read(image.as_deref())?)),
    }
}

/// The image at `path`, or else the shipped one.
pub fn read(path: Option<&Path>) -> Result<Image, Error> {
    let Some(path) = path else {
        return Ok(peekwarp_lanai::image());
    };
    Image::read(path).map_err(|error| Error::input(format!("{}: {error}", path.display())))
}

fn build(output: Option<PathBuf>) -> Result<(), Error> {
    let here = std::env::current_dir().map_err(Error::failed)?;
    let root = here
        .ancestors()
        .find(|folder| folder.join(SOURCE).is_file())
        .ok_or_else(|| {
            Error::input(format!(
                "cannot find {SOURCE}: run this in a checkout of Peekwarp"
            ))
        })?;
    let unpacked = root.join("target/cross");
    let image = cross::build_firmware(&Tools::new(&unpacked), root, &unpacked.join("build"))
        .map_err(|error| match error {
            BuildError::Missing { .. } => Error::input(error),
            _ => Error::failed(error),
        })?;
    let output = output.unwrap_or_else(|| root.join("lanai/firmware.img"));
    std::fs::write(&output, image.to_bytes())
        .map_err(|error| Error::input(format!("cannot write {}: {error}", output.display())))?;
    let (bytes, toolchain) = (image.program().len(), image.toolchain());
    print(format!(
        "{}: {bytes} bytes of program, by {toolchain}\n",
        output.display()
    ))
}
