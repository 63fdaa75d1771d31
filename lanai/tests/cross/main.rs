//! Tests that need the cross tools, and fail without them.

mod compiled;
#[path = "guest/src/functions.rs"]
mod functions;
#[path = "../lanai/memory.rs"]
mod memory;
mod objdump;
#[path = "../lanai/random.rs"]
mod random;

use std::path::Path;

use peekwarp_lanai::cross::Tools;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn tools() -> Tools {
    Tools::new(&root().join("target/cross"))
}
