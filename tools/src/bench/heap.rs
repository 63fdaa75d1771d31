//! The default PHOLD as one would write it with the standard library alone: no order among ties,
//! no digest, no rollback.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use super::contender::Report;

const EVENTS_EACH: usize = 16;
const REMOTE: f64 = 0.25;
const LOOKAHEAD: f64 = 0.1;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    /// The bits of a time that is not negative, which order as it does.
    time: u64,
    object: u32,
}

/// SplitMix64.
struct Generator(u64);

impl Generator {
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((bits ^ bits >> 31) >> 11) as f64 / (1u64 << 53) as f64
    }
}

fn successor(generators: &mut [Generator], event: Event) -> Event {
    let objects = generators.len() as f64;
    let generator = &mut generators[event.object as usize];
    let object = match generator.uniform() < REMOTE {
        true => (generator.uniform() * objects) as u32,
        false => event.object,
    };
    let delay = LOOKAHEAD - (1.0 - generator.uniform()).ln();
    Event {
        time: (f64::from_bits(event.time) + delay).to_bits(),
        object,
    }
}

pub fn run(objects: u32, end: f64) -> Report {
    let mut generators: Vec<_> = (0..u64::from(objects))
        .map(|id| Generator(id << 32))
        .collect();
    let mut pending: BinaryHeap<_> = (0..objects)
        .flat_map(|object| [Event { time: 0, object }; EVENTS_EACH])
        .map(|event| Reverse(successor(&mut generators, event)))
        .collect();

    let (started, mut committed) = (Instant::now(), 0);
    // Replacing the top in place sifts once, where a pop and a push would sift twice.
    while let Some(mut top) = pending.peek_mut().filter(|top| top.0.time < end.to_bits()) {
        top.0 = successor(&mut generators, top.0);
        committed += 1;
    }
    Report {
        committed,
        event_rate: committed as f64 / started.elapsed().as_secs_f64(),
        crossed: 0,
        efficiency: 1.0,
    }
}

#[cfg(test)]
mod tests {
    use peekwarp::{Backend, Simulation};
    use peekwarp_models::Phold;

    #[test]
    fn it_is_the_workload_of_the_default_phold() {
        let ours = Simulation::new(Phold::default())
            .end(10.0)
            .backend(Backend::Sequential);
        let ratio =
            ours.run().unwrap().stats().committed as f64 / super::run(1024, 10.0).committed as f64;
        assert!((ratio - 1.0).abs() < 0.01, "{ratio}");
    }
}
