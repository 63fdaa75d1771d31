//! A cell's channels, and the control of their uplink power.
//!
//! Every call leaks into the other channels of its cell. In each round, each phone takes the least
//! power that gives it the target ratio of signal to interference plus noise, up to its limit
//! (the iteration of Foschini and Miljanic). Powers at the station are in units of its noise.
//!
//! The arithmetic works on a band of channels at once, and never sums across a band. So it runs in
//! the widest vector instructions at hand, and their width cannot change a bit of the result.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use peekwarp::{Context, Model, Result, Rng};
use serde::{Deserialize, Serialize};

pub const MOST_CHANNELS: u32 = 4096;
const BAND: usize = 32;
const LANES: usize = 16;

/// The ratio of signal to interference plus noise that a call needs: 10 dB.
const TARGET: f32 = 10.0;
/// The share of a call's power that the next channel receives: −16 dB.
const ADJACENT_LEAK: f32 = 0.025;
/// The rounds end once no power changes by this share.
const TOLERANCE: f32 = 1e-3;
const MOST_MILLIWATTS: f32 = 250.0;
/// What the station receives of a phone at full power on the cell's edge, unshadowed: 26 dB.
const EDGE_CEILING: f64 = 400.0;
const SHADOWING_DB: f64 = 8.0;

/// What one band takes in a round, and what each call in the cell adds to that.
const BAND_US: f64 = 0.01;
const CALL_US: f64 = 0.001;

const CENTRE: usize = MOST_CHANNELS as usize;
/// The leak into a channel `d` away is at `CENTRE ± d`. It falls with the square of `d`.
static LEAK: [f32; 2 * CENTRE] = {
    let (mut leak, mut distance) = ([0.0; 2 * CENTRE], 1);
    while distance < CENTRE {
        leak[CENTRE + distance] = ADJACENT_LEAK / (distance * distance) as f32;
        leak[CENTRE - distance] = leak[CENTRE + distance];
        distance += 1;
    }
    leak
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Radio(Box<[Band]>);

/// Neighbouring channels. Both powers of a free channel are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Band {
    /// A bit for each busy channel.
    busy: u32,
    /// What the station receives.
    power: [f32; BAND],
    /// What it would receive at the phone's full power.
    ceiling: [f32; BAND],
}

/// How power control ended for a new call.
pub struct Signal {
    pub milliwatts: f32,
    /// Even full power does not reach the target.
    pub is_weak: bool,
    pub rounds: u32,
}

impl Radio {
    pub fn new(channels: u32) -> Self {
        Self(vec![Band::default(); (channels as usize).div_ceil(BAND)].into())
    }

    pub fn heap_bytes(channels: u32) -> u64 {
        ((channels as usize).div_ceil(BAND) * size_of::<Band>()) as u64
    }

    pub fn busy(&self) -> u64 {
        self.0
            .iter()
            .map(|band| u64::from(band.busy.count_ones()))
            .sum()
    }

    /// The lowest free channel, if it is one of the first `channels`.
    pub fn free_channel(&self, channels: u32) -> Option<u32> {
        let band = self.0.iter().position(|band| band.busy != u32::MAX)?;
        let channel = (band * BAND) as u32 + self.0[band].busy.trailing_ones();
        (channel < channels).then_some(channel)
    }

    pub fn release(&mut self, channel: u32) {
        let (band, lane) = self.lane(channel);
        band.busy &= !(1 << lane);
        (band.power[lane], band.ceiling[lane]) = (0.0, 0.0);
    }

    /// Puts a phone at a random spot on `channel`, and settles the power of every call.
    pub fn take<M: Model>(&mut self, channel: u32, cx: &mut Context<M>) -> Result<Signal> {
        let ceiling = draw_ceiling(cx.rng());
        let (band, lane) = self.lane(channel);
        band.busy |= 1 << lane;
        (band.power[lane], band.ceiling[lane]) = (TARGET.min(ceiling), ceiling);

        let band_us = BAND_US + CALL_US * self.busy() as f64;
        let rounds = self.settle(Level::new(), || cx.spend(band_us))?;
        let power = self.lane(channel).0.power[lane];
        Ok(Signal {
            milliwatts: MOST_MILLIWATTS * power / ceiling,
            is_weak: power == ceiling,
            rounds,
        })
    }

    fn lane(&mut self, channel: u32) -> (&mut Band, usize) {
        (
            &mut self.0[channel as usize / BAND],
            channel as usize % BAND,
        )
    }

    /// Runs rounds until the powers stand still, and counts them. That always happens: the target
    /// times all that leaks into a channel is below 0.83, so each round shrinks the error.
    fn settle(&mut self, level: Level, mut check: impl FnMut() -> Result<()>) -> Result<u32> {
        let mut rounds = 0;
        loop {
            let mut has_moved = false;
            for band in 0..self.0.len() {
                if self.0[band].busy != 0 {
                    has_moved |= self.adjust(level, band);
                    check()?;
                }
            }
            rounds += 1;
            if !has_moved {
                return Ok(rounds);
            }
        }
    }

    /// Sets the powers of one band from what leaks into it, and tells whether any has moved.
    fn adjust(&mut self, level: Level, band: usize) -> bool {
        dispatch!(level, simd => adjust(simd, &mut self.0, band))
    }
}

#[inline(always)]
fn adjust<S: Simd>(simd: S, bands: &mut [Band], target: usize) -> bool {
    let mut disturbance = [f32x16::splat(simd, 1.0); BAND / LANES];
    for (source, band) in bands.iter().enumerate() {
        let leaks = &LEAK[CENTRE + target * BAND - source * BAND - BAND..][..2 * BAND];
        let mut busy = band.busy;
        while busy != 0 {
            let lane = busy.trailing_zeros() as usize;
            busy &= busy - 1;
            for (part, sum) in disturbance.iter_mut().enumerate() {
                let leaks = &leaks[BAND - lane + part * LANES..][..LANES];
                *sum += f32x16::from_slice(simd, leaks) * band.power[lane];
            }
        }
    }
    let Band { power, ceiling, .. } = &mut bands[target];
    let mut has_moved = false;
    for (part, sum) in disturbance.into_iter().enumerate() {
        let power = &mut power[part * LANES..][..LANES];
        let ceiling = f32x16::from_slice(simd, &ceiling[part * LANES..][..LANES]);
        let next = (sum * TARGET).min(ceiling);
        let change = (next - f32x16::from_slice(simd, power)).abs();
        has_moved |= change.simd_gt(next * TOLERANCE).any_true();
        next.store_slice(power);
    }
    has_moved
}

/// The ceiling of a phone anywhere in the cell: the fourth power of distance, and log-normal
/// shadowing.
fn draw_ceiling(rng: &mut Rng) -> f32 {
    let distance_squared = 1.0 - rng.uniform();
    let shadowing = libm::exp(rng.normal(0.0, SHADOWING_DB * std::f64::consts::LN_10 / 10.0));
    (EDGE_CEILING * shadowing / (distance_squared * distance_squared)).min(1e12) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn busy() -> impl Iterator<Item = u32> {
        (0..100).filter(|channel| channel % 7 != 3)
    }

    /// Every tenth phone is far away.
    fn settled(level: Level) -> Radio {
        let mut radio = Radio::new(100);
        for channel in busy() {
            let (band, lane) = radio.lane(channel);
            band.busy |= 1 << lane;
            band.ceiling[lane] = if channel % 10 == 0 { 12.0 } else { 1e4 };
        }
        assert!(radio.settle(level, || Ok(())).unwrap() > 3);
        radio
    }

    #[test]
    fn the_widest_vectors_give_the_bits_of_the_narrowest() {
        assert_eq!(settled(Level::new()), settled(Level::baseline()));
    }

    #[test]
    fn every_call_reaches_the_target_or_its_limit() {
        let radio = settled(Level::new());
        let power = |channel: u32| {
            f64::from(radio.0[channel as usize / BAND].power[channel as usize % BAND])
        };
        for channel in busy() {
            let leak =
                |other: u32| power(other) * 0.025 / f64::from(other.abs_diff(channel).pow(2));
            let interference: f64 = busy().filter(|other| *other != channel).map(leak).sum();
            let ratio = power(channel) / (1.0 + interference);
            if channel % 10 == 0 {
                assert!(power(channel) == 12.0 && ratio < 10.0);
            } else {
                assert!((ratio - 10.0).abs() < 0.02, "channel {channel}: {ratio}");
            }
        }
        assert_eq!(power(3), 0.0);
    }
}
