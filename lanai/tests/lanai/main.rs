//! Tests that need no cross tools.

#[cfg(target_os = "linux")]
mod device;
mod interleaving;
mod memory;
mod pair;
mod processor;
mod random;
mod rules;
mod script;
mod shipped;

use peekwarp_lanai::image;
