//! The control program on a real LANai 4: its entry, and the board's registers.

#![no_std]

mod builtins;
mod card;

use peekwarp_firmware::Program;

/// Called from `start.s`.
#[allow(unsafe_code)]
#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut card = card::Card;
    let mut program = Program::new(&mut card);
    loop {
        program.step(&mut card);
    }
}

/// Rust requires this, though the build turns each panic into a jump to `abort` in `start.s`.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
