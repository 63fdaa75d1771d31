//! Functions that are compiled both natively and for the LANai, each aimed at one part of the
//! lowering or of the processor.

use core::hint::black_box;

/// A test function.
pub type Function = fn(u32, u32) -> u32;

fn wide(a: u32, b: u32) -> u64 {
    u64::from(a) << 32 | u64::from(b)
}

fn fold(x: u64) -> u32 {
    (x >> 32) as u32 ^ (x as u32).rotate_left(7)
}

fn comparisons(a: u32, b: u32) -> u32 {
    let (x, y) = (a as i32, b as i32);
    let all = [
        a < b,
        a <= b,
        a > b,
        a >= b,
        a == b,
        a != b,
        x < y,
        x <= y,
        x > y,
        x >= y,
        x < 0,
    ];
    black_box(all)
        .iter()
        .fold(0, |bits, &holds| bits << 1 | u32::from(holds))
}

fn wide_comparisons(a: u32, b: u32) -> u32 {
    let (x, y) = black_box((wide(a & 0x8000_0001, b), wide(b & 0x8000_0001, a)));
    let all = [
        x < y,
        x <= y,
        x == y,
        (x as i64) < y as i64,
        x as i64 >= y as i64,
    ];
    all.iter()
        .fold(0, |bits, &holds| bits << 1 | u32::from(holds))
}

fn parts(a: u32, b: u32) -> u32 {
    let bytes = black_box([a as i8, (a >> 8) as i8, b as i8, (b >> 24) as i8]);
    let halves = black_box([a as i16, (b >> 16) as i16]);
    let signed = i32::from(bytes[b as usize & 3]) ^ i32::from(halves[a as usize & 1]) << 3;
    let unsigned =
        u32::from(bytes[a as usize & 3] as u8) + u32::from(halves[b as usize & 1] as u16);
    signed as u32 ^ unsigned << 9
}

fn sort(a: u32, b: u32) -> u32 {
    let mut items: [u32; 12] = core::array::from_fn(|i| a.rotate_left(5 * i as u32) ^ b >> i);
    for i in 1..items.len() {
        let mut j = i;
        while j > 0 && items[j - 1] > items[j] {
            items.swap(j - 1, j);
            j -= 1;
        }
    }
    items.iter().fold(0, |sum, item| sum.rotate_left(3) ^ item)
}

/// Keeps more values live than the chip has registers.
fn pressure(a: u32, b: u32) -> u32 {
    let mut v: [u32; 28] = core::array::from_fn(|i| a.rotate_left(i as u32) ^ b);
    macro_rules! mix {
        ($($i:literal)*) => { $(v[$i] = v[$i].wrapping_add(v[($i + 5) % 28] ^ v[($i + 11) % 28] >> 3);)* };
    }
    for _ in 0..black_box(3) {
        mix!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27);
    }
    v[0] ^ v[13] ^ v[27]
}

#[inline(never)]
fn fibonacci(n: u32) -> u32 {
    if n < 2 {
        n
    } else {
        fibonacci(n - 1).wrapping_add(fibonacci(n - 2))
    }
}

#[inline(never)]
fn seven_arguments(a: u32, b: u8, c: u64, d: i16, e: u32, f: u32, g: u32) -> u64 {
    c.wrapping_sub(wide(a ^ e, f & g)) ^ u64::from(b) ^ d as u64
}

fn jump_table(a: u32, b: u32) -> u32 {
    match a % 128 % 9 {
        0 => b ^ 0x1234_5678,
        1 => b >> 3,
        2 => fibonacci(b & 7),
        3 => b.wrapping_neg(),
        4 => b & 0xffff_00ff,
        5 => b | 0x001f_ffff,
        6 => b.wrapping_sub(a),
        7 => !b,
        _ => a,
    }
}

fn copies(a: u32, b: u32) -> u32 {
    let mut bytes = black_box([b as u8; 700]);
    let text = b"the quick brown fox jumps over the lazy dog";
    let (at, length) = (a as usize & 511, b as usize & 31);
    bytes[at..at + length].copy_from_slice(&text[..length]);
    bytes.copy_within(
        at..at + length,
        (at + (b as usize >> 8 & 15)).saturating_sub(8),
    );
    bytes[650] ^= a as u8;
    black_box(bytes)
        .iter()
        .fold(0, |sum, &byte| sum.rotate_left(1) ^ u32::from(byte))
}

/// Every test function, by name.
pub const FUNCTIONS: &[(&str, Function)] = &[
    ("add", |a, b| a.wrapping_add(b).wrapping_sub(0x12_3456)),
    ("logic", |a, b| (a & 0xffff_0f0f | b & 0x0ff0) ^ !b),
    ("shifts", |a, b| {
        a << (b & 31) ^ a >> (b >> 5 & 31) ^ (a as i32 >> (b >> 10 & 31)) as u32
    }),
    ("swap", |a, b| a.swap_bytes() ^ b.reverse_bits()),
    ("select", |a, b| {
        a.min(b) ^ ((a as i32).max(b as i32) as u32).rotate_left(9)
    }),
    ("predicated", |a, b| if a < b { a ^ b } else { a }),
    ("saturate", |a, b| {
        a.saturating_add(b) ^ (a as i32).saturating_sub(b as i32) as u32
    }),
    ("absolute", |a, b| {
        a.abs_diff(b) ^ (a as i32).unsigned_abs() >> 1
    }),
    ("multiply", |a, b| a.wrapping_mul(b) ^ a.wrapping_mul(40)),
    ("divide", |a, b| {
        a.checked_div(b).unwrap_or(7) ^ b.checked_rem(a >> 20).unwrap_or(9) << 8
    }),
    ("signed divide", |a, b| {
        (a as i32).checked_div(b as i32 >> 12).unwrap_or(7) as u32
    }),
    ("signed remainder", |a, b| {
        (a as i32).checked_rem(b as i32 >> 12).unwrap_or(7) as u32
    }),
    ("wide add", |a, b| fold(wide(a, b).wrapping_add(wide(b, a)))),
    ("wide subtract", |a, b| {
        fold(wide(a, b).wrapping_sub(wide(b, a)))
    }),
    // For a variable count, LLVM shifts by 32 and drops the result, which the emulator refuses.
    ("wide shifts", |a, b| {
        fold(black_box(wide(a, b)) << 13 ^ wide(b, a) >> 37)
    }),
    ("wide multiply", |a, b| {
        fold(wide(a, b).wrapping_mul(wide(b, a)))
    }),
    ("wide divide", |a, b| {
        fold(wide(a, b).checked_div(wide(b >> 28, a)).unwrap_or(7))
    }),
    ("wide signed divide", |a, b| {
        fold(
            (wide(a, b) as i64)
                .checked_div(wide(b, a) as i64 >> 30)
                .unwrap_or(7) as u64,
        )
    }),
    ("comparisons", comparisons),
    ("wide comparisons", wide_comparisons),
    ("parts", parts),
    ("sort", sort),
    ("pressure", pressure),
    ("recursion", |a, _| fibonacci(a & 15)),
    ("arguments", |a, b| {
        fold(seven_arguments(
            a,
            b as u8,
            wide(b, a),
            a as i16,
            !b,
            a >> 1,
            b << 1,
        ))
    }),
    ("jump table", jump_table),
    ("copies", copies),
];
