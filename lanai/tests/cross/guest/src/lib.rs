//! The LANai program that runs one test function.

#![no_std]

#[path = "../../../../../nic-firmware/image/src/builtins.rs"]
mod builtins;
mod functions;

#[unsafe(no_mangle)]
extern "C" fn call(index: usize, a: u32, b: u32) -> u32 {
    functions::FUNCTIONS[index].1(a, b)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
