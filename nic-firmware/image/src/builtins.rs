//! The routines that LLVM calls for what the LANai has no instruction for.
//!
//! The build drops the `rt_` prefix and gives each the calling convention that LLVM expects, so
//! Rust code must never call them by name. The linker keeps only those that the program uses.

#![allow(unsafe_code)]

/// Defines multiplication and division for one width, from shifts and additions.
macro_rules! arithmetic {
    ($u:ty, $i:ty, $divide:ident, $mul:ident, $udiv:ident, $umod:ident, $div:ident, $mod:ident) => {
        /// Quotient and remainder. Rust has already refused a zero divisor.
        fn $divide(mut rest: $u, mut divisor: $u) -> ($u, $u) {
            let mut bit: $u = 1;
            while divisor < rest && divisor as $i > 0 {
                divisor <<= 1;
                // Opaque, or LLVM would count leading zeros, which the chip cannot do.
                bit = core::hint::black_box(bit) << 1;
            }
            let mut quotient = 0;
            while bit != 0 {
                if rest >= divisor {
                    rest -= divisor;
                    quotient |= bit;
                }
                divisor >>= 1;
                bit >>= 1;
            }
            (quotient, rest)
        }

        #[unsafe(no_mangle)]
        extern "C" fn $mul(mut a: $u, mut b: $u) -> $u {
            let mut product: $u = 0;
            while b != 0 {
                if b & 1 != 0 {
                    product = product.wrapping_add(a);
                }
                a <<= 1;
                b >>= 1;
            }
            product
        }

        #[unsafe(no_mangle)]
        extern "C" fn $udiv(a: $u, b: $u) -> $u {
            $divide(a, b).0
        }

        #[unsafe(no_mangle)]
        extern "C" fn $umod(a: $u, b: $u) -> $u {
            $divide(a, b).1
        }

        #[unsafe(no_mangle)]
        extern "C" fn $div(a: $i, b: $i) -> $i {
            let quotient = $divide(a.unsigned_abs(), b.unsigned_abs()).0 as $i;
            if (a ^ b) < 0 {
                quotient.wrapping_neg()
            } else {
                quotient
            }
        }

        #[unsafe(no_mangle)]
        extern "C" fn $mod(a: $i, b: $i) -> $i {
            let rest = $divide(a.unsigned_abs(), b.unsigned_abs()).1 as $i;
            if a < 0 { rest.wrapping_neg() } else { rest }
        }
    };
}

arithmetic! { u32, i32, divide32, rt___mulsi3, rt___udivsi3, rt___umodsi3, rt___divsi3, rt___modsi3 }
arithmetic! { u64, i64, divide64, rt___muldi3, rt___udivdi3, rt___umoddi3, rt___divdi3, rt___moddi3 }

// The accesses below are volatile so that the loops do not compile into calls to themselves.

#[unsafe(no_mangle)]
unsafe extern "C" fn rt_memcpy(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    for i in 0..length {
        // SAFETY: the caller gives two ranges of `length` bytes.
        unsafe { to.add(i).write_volatile(from.add(i).read_volatile()) };
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rt_memmove(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    let forwards = to.addr() < from.addr();
    for n in 0..length {
        let i = if forwards { n } else { length - 1 - n };
        // SAFETY: the caller gives two ranges of `length` bytes.
        unsafe { to.add(i).write_volatile(from.add(i).read_volatile()) };
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rt_memset(to: *mut u8, byte: i32, length: usize) -> *mut u8 {
    for i in 0..length {
        // SAFETY: the caller gives a range of `length` bytes.
        unsafe { to.add(i).write_volatile(byte as u8) };
    }
    to
}
