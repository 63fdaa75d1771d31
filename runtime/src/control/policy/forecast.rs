//! What rate a way of running might reach, until it has been measured. A forecast only decides how soon it is tried.

/// The log takes about this share of a short event, but no more than these seconds of any.
const LOG_SHARE: f64 = 0.25;
const MOST_LOG_COST: f64 = 75e-9;
/// The seconds that a message between workers costs beyond one within a worker.
pub const CROSSING_COST: f64 = 100e-9;
/// Time Warp loses the rest of the time to rounds, rollbacks and waiting.
const EFFICIENCY: f64 = 0.75;
/// In seconds, what closing a window takes within a node and between nodes, for each doubling of the workers.
const NEAR_WINDOW: f64 = 1e-6;
const FAR_WINDOW: f64 = 8e-6;

/// The seconds of a `logged` event that go to the log.
pub fn log_cost(logged: f64) -> f64 {
    MOST_LOG_COST.min(LOG_SHARE * logged)
}

/// The most that one thread might reach, by the seconds of a `logged` event. The log can cost far more than is usual,
/// as where threads free each other's memory, and a run that loses by that must soon find out.
pub fn sequential(logged: f64) -> f64 {
    1.0 / (logged - (logged / 2.0).min(4.0 * MOST_LOG_COST))
}

/// A share of the events is `crossing` between workers.
pub fn optimistic(event_cost: f64, workers: u32, crossing: f64) -> f64 {
    EFFICIENCY * f64::from(workers) / (event_cost + log_cost(event_cost) + crossing * CROSSING_COST)
}

/// `window` is the number of events that each worker has in one. If they span nodes, it takes at
/// least the seconds `wire`.
pub fn conservative(event_cost: f64, workers: u32, window: f64, wire: Option<f64>) -> f64 {
    let closing = wire.map_or(NEAR_WINDOW, |_| FAR_WINDOW) * f64::from(workers).log2();
    // The others wait for the worker that chance gives most events.
    let fullest = window + window.sqrt();
    f64::from(workers) * window / (fullest * event_cost + closing).max(wire.unwrap_or(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_pay_only_if_they_are_full() {
        let logged = optimistic(100e-9, 2, 0.0);
        assert!(conservative(100e-9, 2, 300.0, None) > logged);
        assert!(conservative(100e-9, 2, 3.0, None) < logged);
        assert!(conservative(100e-9, 2, 30.0, Some(0.0)) < logged);
        assert!(conservative(100e-9, 2, 300.0, Some(0.7e-3)) < logged);
    }
}
