//! Tests that need the cross tools, and fail without them.

mod compiled;
#[path = "guest/src/functions.rs"]
mod functions;
mod objdump;
mod rebuild;

// The committed image's own tests, on the image that the tools at hand build.
#[path = "../lanai/interleaving.rs"]
mod interleaving;
#[path = "../lanai/memory.rs"]
mod memory;
#[path = "../lanai/pair.rs"]
mod pair;
#[path = "../lanai/random.rs"]
mod random;
#[path = "../lanai/rules.rs"]
mod rules;
#[path = "../lanai/script.rs"]
mod script;
#[path = "../lanai/shipped.rs"]
mod shipped;

use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use peekwarp_driver::Image;
use peekwarp_lanai::cross::{self, Tools};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn tools() -> Tools {
    Tools::new(&root().join("target/cross"))
}

fn build(package: &Path) -> Image {
    // The builds run one at a time in one folder, so that `core` is compiled once.
    static BUILD_LOCK: Mutex<()> = Mutex::new(());
    let _held = BUILD_LOCK.lock().unwrap_or_else(PoisonError::into_inner);
    cross::build(&tools(), package, &root().join("target/cross/build"))
        .unwrap_or_else(|error| panic!("{error}"))
}

fn image() -> Image {
    static REBUILT: OnceLock<Image> = OnceLock::new();
    REBUILT
        .get_or_init(|| build(&root().join("nic-firmware/image")))
        .clone()
}
