//! Predicts whether a period of checking is worth system calls, by which its flag rises promptly.

use std::time::Duration;

/// What a prompt period costs if packets wake the card's thread, and if the card is only driven once.
pub const WAKING: Duration = Duration::from_micros(4);
pub const DRIVING: Duration = Duration::from_micros(1);

/// A few times the cost of waking a thread.
const LONG: Duration = Duration::from_micros(20);
/// Keeps one period in which the worker lost its core from counting for much.
const CAP: Duration = Duration::from_micros(200);
/// Prompt periods may cost what their flags have saved, and one part in so many of the periods' time.
const ALLOWANCE: u32 = 100;
/// It lasts through a few hundred periods with no flag.
const MOST_CREDIT: Duration = Duration::from_millis(2);
/// Reading the clock would double the cost of a short period, so one in so many is timed.
const SAMPLED: u8 = 16;

pub struct CheckPredictor {
    mean: Duration,
    credit: Duration,
    periods: u8,
}

impl Default for CheckPredictor {
    fn default() -> Self {
        Self {
            mean: CAP,
            credit: MOST_CREDIT,
            periods: 0,
        }
    }
}

impl CheckPredictor {
    /// Whether the period that begins is to be prompt, at this `cost`.
    pub fn begin(&mut self, cost: Duration) -> bool {
        self.periods = self.periods.wrapping_add(1);
        let left = self.credit.checked_sub(cost).filter(|_| self.mean >= LONG);
        self.credit = left.unwrap_or(self.credit);
        left.is_some()
    }

    /// Whether it is to be timed.
    pub fn wants_length(&self) -> bool {
        self.mean >= LONG || self.periods.is_multiple_of(SAMPLED)
    }

    /// A period that was timed is over. A flag is taken to save as much again as a period lasts.
    pub fn end(&mut self, length: Duration, was_flagged: bool) {
        self.mean = (self.mean * 3 + length.min(CAP)) / 4;
        let saved = if was_flagged {
            self.mean.max(length)
        } else {
            Duration::ZERO
        };
        self.credit = MOST_CREDIT.min(self.credit + saved + length / ALLOWANCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of periods that are prompt in the long run, if one in `every` of those is flagged.
    fn prompt_share(predictor: &mut CheckPredictor, micros: u64, every: u32) -> f64 {
        let mut prompt = 0;
        for _ in 0..100_000 {
            let is_prompt = predictor.begin(WAKING);
            prompt += u32::from(is_prompt);
            if predictor.wants_length() {
                predictor.end(
                    Duration::from_micros(micros),
                    is_prompt && prompt % every == 0,
                );
            }
        }
        f64::from(prompt) / 1e5
    }

    #[test]
    fn periods_are_prompt_while_flags_repay_that_or_it_costs_next_to_nothing() {
        let predictor = &mut CheckPredictor::default();
        assert!(prompt_share(predictor, 5, 1) < 0.001);
        assert!((0.05..0.1).contains(&prompt_share(predictor, 30, 5000)));
        assert!(prompt_share(predictor, 30, 5) > 0.99);
        assert!(prompt_share(predictor, 200, 50) > 0.99);
        assert!(prompt_share(predictor, 1000, u32::MAX) > 0.99);
    }
}
