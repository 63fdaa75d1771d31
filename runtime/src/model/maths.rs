//! Notices when two machines would compute a model's standard maths differently.

use std::hint::black_box;
use std::sync::LazyLock;

use crate::event::digest::mix;

/// A checksum of what the standard `ln`, `exp`, `powf`, `sin` and `cos` give here. They differ in
/// the last bit between C libraries and processors.
pub fn probe() -> u64 {
    // It takes as long as a short replication.
    static PROBE: LazyLock<u64> = LazyLock::new(|| {
        let values = (1..=512).flat_map(|step| {
            let x = black_box(f64::from(step) * 0.037);
            [x.ln(), x.exp(), x.powf(1.37), x.sin(), x.cos()]
        });
        values.fold(0, |sum, value| mix(sum ^ value.to_bits()))
    });
    *PROBE
}

/// Warns unless this machine's probe is `theirs`, which comes from `whom`.
pub fn warn_unless(theirs: u64, whom: &str) {
    if probe() != theirs {
        eprintln!(
            "warning: the standard ln, exp, powf, sin or cos give other bits here than on {whom}. \
             A model that uses them may not give the sequential answer; the `libm` crate would"
        );
    }
}
