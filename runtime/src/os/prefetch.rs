//! Hints that start loading memory into the cache.
#![allow(unsafe_code)]

/// All of `value`, or its first 256 bytes.
#[inline(always)]
pub fn whole<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<i8>();
    let last = size_of::<T>().clamp(1, 256) - 1;
    for line in 0..=last / 64 {
        hint(start.wrapping_add(64 * line));
    }
    if size_of::<T>() > align_of::<T>() {
        hint(start.wrapping_add(last));
    }
}

#[inline(always)]
pub fn slice<T>(values: &[T]) {
    for offset in (0..size_of_val(values)).step_by(64) {
        hint(values.as_ptr().cast::<i8>().wrapping_add(offset));
    }
}

/// The cache line in which `value` begins.
#[inline(always)]
pub fn start_of<T>(value: &T) {
    hint(std::ptr::from_ref(value).cast());
}

/// The cache line at any address, valid or not.
#[inline(always)]
pub fn address<T>(address: *const T) {
    hint(address.cast());
}

#[inline(always)]
fn hint(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address);
    }
    let _ = address;
}
