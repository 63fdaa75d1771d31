//! A family of generated models with heap state, ties, zero delays, priorities, retractions, statistics and output.

use std::collections::BTreeMap;

use peekwarp::toolkit::Level;
use peekwarp::{Context, CowVec, Handle, Model, Result, Rng, Sample};
use serde::{Deserialize, Serialize};

/// Every choice depends on the object's whole past, so one wrong step changes all that follows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Chaos {
    /// The number of objects.
    pub objects: u32,
    /// The events that each starts with.
    pub events: u32,
    /// Delays are whole numbers below this, 0 included. With 0 they are exponential.
    pub ticks: u32,
    /// The chance that an event sets a timer, and that it retracts one.
    pub timers: f64,
    /// The time between samples.
    pub every: Option<f64>,
    /// An object calls `stop` at its event of this number.
    pub stop_at: Option<u32>,
    /// Priorities are drawn up to this.
    pub last_priority: u8,
    /// Whether it publishes a statistic.
    pub publishes: bool,
}

impl Chaos {
    /// The member of the family with this number.
    pub fn generate(number: u32) -> Self {
        let pick = |stride: u32, count: u32| (number / stride % count) as usize;
        Self {
            objects: [5, 2, 37, 16, 9][pick(1, 5)],
            events: [1, 4][pick(1, 2)],
            ticks: [0, 3, 5][pick(1, 3)],
            timers: [0.3, 0.0, 0.6][pick(2, 3)],
            every: [None, Some(7.0), None, Some(2.5)][pick(1, 4)],
            stop_at: (number % 7 == 6).then_some(50),
            publishes: !number.is_multiple_of(23),
            last_priority: [0, 2, 255]
                [usize::from(number % 19 % 2 == 1) + usize::from(number % 19 == 5)],
        }
    }

    pub(crate) fn delay(&self, rng: &mut Rng) -> f64 {
        match self.ticks {
            0 => rng.exponential(1.0),
            ticks => rng.below(ticks).into(),
        }
    }

    pub(crate) fn priority(&self, bits: u64) -> u8 {
        (bits % (u64::from(self.last_priority) + 1)) as u8
    }

    /// What every event does, as its object's event number `seen`. Gives the new checksum.
    pub(crate) fn work<M: Model>(
        &self,
        checksum: u64,
        seen: u32,
        cx: &mut Context<M>,
    ) -> Result<u64> {
        let draw = u64::from(cx.rng().below(1000));
        let sum = (checksum ^ cx.now().to_bits()).wrapping_add(draw);
        let sum = sum.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
        if sum.is_multiple_of(5) {
            cx.emit("log", &(cx.now(), cx.id(), sum))?;
        }
        cx.spend([0.0, 0.0, 1.0, 12.0][(sum >> 50) as usize % 4])?;
        if Some(seen) == self.stop_at {
            cx.stop();
        }
        Ok(sum)
    }
}

/// A state that lives mostly on the heap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    checksum: u64,
    seen: u32,
    tallies: CowVec<u64>,
    senders: BTreeMap<u32, u32>,
    timers: Vec<Handle>,
    level: Level,
}

/// A token is passed on; a timer is not.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// Its sender, bytes of its sender's checksum, and its priority.
    Token(u32, Vec<u8>, u8),
    /// Its sender's checksum, and its priority.
    Timer(u64, u8),
}

impl Model for Chaos {
    type State = Memory;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Memory> {
        for _ in 0..self.events {
            let (to, delay) = (cx.rng().below(self.objects), self.delay(cx.rng()));
            cx.send(
                to,
                delay,
                Event::Token(cx.id(), Vec::new(), self.priority(to.into())),
            )?;
        }
        cx.emit("log", &("init", cx.id()))?;
        Ok(Memory {
            tallies: vec![0; 40].into(),
            ..Memory::default()
        })
    }

    fn handle(&self, memory: &mut Memory, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let content = match event {
            Event::Token(_, bytes, _) => bytes.iter().map(|&byte| u64::from(byte)).sum(),
            Event::Timer(checksum, _) => *checksum,
        };
        memory.seen += 1;
        let sum = self.work(memory.checksum ^ content, memory.seen, cx)?;
        memory.checksum = sum;
        memory.level.set((sum % 1000) as f64 / 7.0, cx);
        memory.tallies[sum as usize % 40] += 1;
        let Event::Token(sender, ..) = event else {
            return Ok(());
        };
        *memory.senders.entry(*sender).or_default() += 1;
        let object = |bits: u64| (bits % u64::from(self.objects)) as u32;
        let (delay, bytes) = (
            self.delay(cx.rng()),
            sum.to_le_bytes()[..sum as usize % 8].to_vec(),
        );
        cx.send(
            object(sum >> 8),
            delay,
            Event::Token(cx.id(), bytes, self.priority(sum >> 44)),
        )?;
        if cx.rng().uniform() < self.timers {
            let delay = self.delay(cx.rng()) * 3.0;
            memory.timers.push(cx.send(
                object(sum >> 24),
                delay,
                Event::Timer(sum, self.priority(sum >> 32)),
            )?);
            memory.timers.drain(..memory.timers.len().saturating_sub(4));
        }
        // The handle is kept, so some timers are retracted twice, and some after they have run.
        if cx.rng().uniform() < self.timers && !memory.timers.is_empty() {
            cx.retract(memory.timers[(sum >> 40) as usize % memory.timers.len()])?;
        }
        Ok(())
    }

    fn priority((Event::Token(.., priority) | Event::Timer(_, priority)): &Event) -> u8 {
        *priority
    }

    fn sample_every(&self) -> Option<f64> {
        self.every
    }

    fn sample(&self, states: &[Memory], cx: &mut Sample) -> Result<()> {
        cx.emit("samples", &(cx.now(), self.checksums(states)))
    }

    fn finish(&self, memory: &Memory, cx: &mut Context<Self>) -> Result<()> {
        if self.publishes {
            cx.publish("level", &memory.level)?;
        }
        let draw = cx.rng().uniform();
        cx.emit("log", &(cx.now(), cx.id(), memory.seen, draw))
    }

    fn results(&self, states: &[Memory]) -> impl Serialize {
        self.checksums(states)
    }
}

impl Chaos {
    fn checksums(&self, states: &[Memory]) -> Vec<u64> {
        states.iter().map(|memory| memory.checksum).collect()
    }
}
