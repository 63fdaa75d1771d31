//! What rate another mode might reach. A forecast only decides what is tried first, and how soon.

/// In seconds: what the log adds to an event, and what closing a window takes within a node and
/// between nodes.
const LOG_COST: f64 = 35e-9;
const NEAR_WINDOW: f64 = 1e-6;
const FAR_WINDOW: f64 = 8e-6;

pub fn optimistic(event_cost: f64, workers: u32) -> f64 {
    0.75 * f64::from(workers) / (event_cost + LOG_COST)
}

/// `window` is the number of events that each worker has in one. If they span nodes, it takes at
/// least the seconds `wire`.
pub fn conservative(event_cost: f64, workers: u32, window: f64, wire: Option<f64>) -> f64 {
    let closing = wire.map_or(NEAR_WINDOW, |_| FAR_WINDOW) * f64::from(workers).log2();
    // The others wait for the worker that chance gives most events.
    let fullest = window + window.sqrt();
    0.9 * f64::from(workers) * window / (fullest * event_cost + closing).max(wire.unwrap_or(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_pay_only_if_they_are_full() {
        let logged = optimistic(100e-9, 2);
        assert!(conservative(100e-9, 2, 300.0, None) > 1.4 * logged);
        assert!(conservative(100e-9, 2, 3.0, None) < 0.5 * logged);
        assert!(conservative(100e-9, 2, 30.0, Some(0.0)) < logged);
        assert!(conservative(100e-9, 2, 300.0, Some(0.7e-3)) < 0.1 * logged);
    }
}
