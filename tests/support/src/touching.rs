//! A family of generated models whose events touch other objects' states, and a plain reference for them.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::marker::PhantomData;

use peekwarp::{Context, Handle, Model, Result, Sample};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::chaos::Chaos;

/// A state that holds a checksum, with or without the heap.
pub trait Checksum:
    Clone + Debug + PartialEq + Send + Sync + Serialize + DeserializeOwned + 'static
{
    /// One that holds 0.
    fn new() -> Self;
    /// What it holds.
    fn sum(&mut self) -> &mut u64;
}

impl Checksum for u64 {
    fn new() -> Self {
        0
    }
    fn sum(&mut self) -> &mut u64 {
        self
    }
}

impl Checksum for Box<u64> {
    fn new() -> Self {
        Box::default()
    }
    fn sum(&mut self) -> &mut u64 {
        self
    }
}

/// It has the parameters of a [`Chaos`]. Whom an event touches next depends on what it has just read.
#[derive(Clone, Debug, Serialize)]
pub struct Touching<S> {
    chaos: Chaos,
    /// One event in so many touches others.
    period: u64,
    state: PhantomData<S>,
}

/// What an event can do, in a run or in the reference. An event's first byte is its priority, and its
/// last bit says whether it is passed on.
trait World {
    fn read(&mut self, object: u32) -> Result<u64>;
    fn write(&mut self, object: u32, change: impl FnOnce(u64) -> u64) -> Result<()>;
    fn send(&mut self, to: u32, delay: f64, event: u64) -> Result<()>;
    /// The latest event that this object has sent and that is not passed on.
    fn retract_timer(&mut self) -> Result<()>;
}

fn mix(bits: u64) -> u64 {
    (bits ^ bits >> 31)
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(32)
}

impl<S: Checksum> Touching<S> {
    /// The member of the family with this number.
    pub fn generate(number: u32) -> Self {
        Self {
            chaos: Chaos::generate(number),
            period: [1, 2, 12][(number / 5 % 3) as usize],
            state: PhantomData,
        }
    }

    fn send(&self, bits: u64, is_token: bool, world: &mut impl World) -> Result<()> {
        let delay = match self.chaos.ticks {
            0 => (bits >> 24 & 0xffff) as f64 / 32768.0,
            ticks => ((bits >> 24) % u64::from(ticks)) as f64,
        };
        let event =
            u64::from(self.chaos.priority(bits >> 44)) << 56 | bits << 9 >> 8 | u64::from(is_token);
        world.send((bits >> 8) as u32 % self.chaos.objects, delay, event)
    }

    fn start(&self, id: u32, world: &mut impl World) -> Result<()> {
        (0..self.chaos.events)
            .try_for_each(|n| self.send(mix(mix(id.into()) ^ u64::from(n)), true, world))
    }

    fn react(&self, id: u32, sum: &mut u64, event: u64, world: &mut impl World) -> Result<()> {
        *sum = mix(*sum ^ event);
        let (objects, mut other) = (self.chaos.objects, None);
        for _ in (0..=*sum >> 20 & 3).take(if sum.is_multiple_of(self.period) {
            4
        } else {
            0
        }) {
            // Often the same one again, which has this event's own writes.
            let object =
                *other.get_or_insert((id + 1 + (*sum >> 8) as u32 % (objects - 1)) % objects);
            match *sum >> 40 & 3 {
                0 => world.write(object, |theirs| mix(theirs ^ *sum))?,
                _ => *sum ^= world.read(object)?,
            }
            *sum = mix(*sum);
            other = other.filter(|_| *sum & 2 == 0);
        }
        if event & 1 == 1 {
            self.send(*sum, true, world)?;
            if ((*sum >> 50) as f64) < self.chaos.timers * 16384.0 {
                world.retract_timer()?;
                self.send(mix(*sum), false, world)?;
            }
        }
        Ok(())
    }

    /// Each object's checksum after the events before `end`, by the rules of the manual alone.
    pub fn reference(&self, end: f64) -> Vec<u64> {
        let objects = self.chaos.objects as usize;
        let mut world = Reference {
            sums: vec![0; objects],
            timers: vec![None; objects],
            pending: BTreeMap::new(),
            now: Place::default(),
            id: 0,
            sent: 0,
        };
        for id in 0..self.chaos.objects {
            world.id = id;
            self.start(id, &mut world)
                .expect("the reference never fails");
        }
        while let Some((now, (id, event))) = world
            .pending
            .pop_first()
            .filter(|(place, _)| f64::from_bits(place.time) < end)
        {
            (world.now, world.id) = (now, id);
            let mut sum = world.sums[id as usize];
            self.react(id, &mut sum, event, &mut world)
                .expect("the reference never fails");
            world.sums[id as usize] = sum;
        }
        world.sums
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// The bits of times order as the times do.
    time: u64,
    priority: u8,
    depth: u32,
    sender: u32,
    number: u64,
}

struct Reference {
    sums: Vec<u64>,
    timers: Vec<Option<Place>>,
    pending: BTreeMap<Place, (u32, u64)>,
    now: Place,
    id: u32,
    sent: u64,
}

impl World for Reference {
    fn read(&mut self, object: u32) -> Result<u64> {
        Ok(self.sums[object as usize])
    }

    fn write(&mut self, object: u32, change: impl FnOnce(u64) -> u64) -> Result<()> {
        self.sums[object as usize] = change(self.sums[object as usize]);
        Ok(())
    }

    fn send(&mut self, to: u32, delay: f64, event: u64) -> Result<()> {
        let (time, priority) = (
            (f64::from_bits(self.now.time) + delay).to_bits(),
            (event >> 56) as u8,
        );
        self.sent += 1;
        let mut place = Place {
            time,
            priority,
            depth: 0,
            sender: self.id,
            number: self.sent,
        };
        if (time, priority) <= (self.now.time, self.now.priority) {
            (place.priority, place.depth) = (self.now.priority, self.now.depth + 1);
        }
        self.pending.insert(place, (to, event));
        if event & 1 == 0 {
            self.timers[self.id as usize] = Some(place);
        }
        Ok(())
    }

    fn retract_timer(&mut self) -> Result<()> {
        self.timers[self.id as usize].map(|place| self.pending.remove(&place));
        Ok(())
    }
}

struct Running<'a, S: Checksum>(&'a mut Context<Touching<S>>, &'a mut Option<Handle>);

impl<S: Checksum> World for Running<'_, S> {
    fn read(&mut self, object: u32) -> Result<u64> {
        self.0.read(object, |(other, _)| *other.clone().sum())
    }

    fn write(&mut self, object: u32, change: impl FnOnce(u64) -> u64) -> Result<()> {
        self.0
            .write(object, |(other, _)| *other.sum() = change(*other.sum()))
    }

    fn send(&mut self, to: u32, delay: f64, event: u64) -> Result<()> {
        let handle = self.0.send(to, delay, event)?;
        if event & 1 == 0 {
            *self.1 = Some(handle);
        }
        Ok(())
    }

    fn retract_timer(&mut self) -> Result<()> {
        self.1.map_or(Ok(()), |timer| self.0.retract(timer))
    }
}

impl<S: Checksum> Model for Touching<S> {
    type State = (S, Option<Handle>);
    type Event = u64;
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        self.chaos.objects
    }

    fn priority(event: &u64) -> u8 {
        (event >> 56) as u8
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        self.start(cx.id(), &mut Running(cx, &mut None))
            .map(|()| (S::new(), None))
    }

    fn handle(
        &self,
        (state, timer): &mut Self::State,
        event: &u64,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        self.react(cx.id(), state.sum(), *event, &mut Running(cx, timer))?;
        if state.sum().is_multiple_of(7) {
            cx.emit("log", state)?;
        }
        cx.spend([0.0, 0.0, 1.0, 12.0][(*state.sum() >> 30) as usize % 4])
    }

    fn sample_every(&self) -> Option<f64> {
        self.chaos.every
    }

    fn sample(&self, states: &[Self::State], cx: &mut Sample) -> Result<()> {
        cx.emit("samples", &self.results(states))
    }

    fn results(&self, states: &[Self::State]) -> impl Serialize {
        states
            .iter()
            .map(|(state, _)| state.clone())
            .collect::<Vec<_>>()
    }
}
