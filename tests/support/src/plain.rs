//! The twin of [`Chaos`] with nothing on the heap, so that the kernel takes its path for plain states.

use peekwarp::{Context, Handle, Model, Result, Sample};
use serde::{Deserialize, Serialize};

use crate::chaos::Chaos;

/// It has the parameters of a [`Chaos`].
#[derive(Clone, Debug, Serialize)]
pub struct Plain(pub Chaos);

/// A state that is copied before every event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Registers {
    checksum: u64,
    seen: u32,
    timers: [Option<Handle>; 4],
}

/// It carries its sender's checksum.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Event {
    is_token: bool,
    content: u64,
    priority: u8,
}

const _: () = assert!(!std::mem::needs_drop::<Registers>() && size_of::<Registers>() <= 256);

impl Model for Plain {
    type State = Registers;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.0.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Registers> {
        for _ in 0..self.0.events {
            let (to, delay) = (cx.rng().below(self.0.objects), self.0.delay(cx.rng()));
            cx.send(
                to,
                delay,
                Event {
                    is_token: true,
                    content: 0,
                    priority: self.0.priority(to.into()),
                },
            )?;
        }
        Ok(Registers::default())
    }

    fn handle(&self, state: &mut Registers, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        state.seen += 1;
        state.checksum = self
            .0
            .work(state.checksum ^ event.content, state.seen, cx)?;
        if !event.is_token {
            return Ok(());
        }
        let content = state.checksum;
        let pick = |shift: u32, count: u32| (content >> shift) as u32 % count;
        let delay = self.0.delay(cx.rng());
        cx.send(
            pick(8, self.0.objects),
            delay,
            Event {
                is_token: true,
                content,
                priority: self.0.priority(content >> 44),
            },
        )?;
        if cx.rng().uniform() < self.0.timers {
            let (to, delay) = (pick(24, self.0.objects), self.0.delay(cx.rng()) * 3.0);
            state.timers[pick(4, 4) as usize] = Some(cx.send(
                to,
                delay,
                Event {
                    is_token: false,
                    content,
                    priority: self.0.priority(content >> 32),
                },
            )?);
        }
        match state.timers[pick(40, 4) as usize] {
            Some(timer) if cx.rng().uniform() < self.0.timers => cx.retract(timer),
            _ => Ok(()),
        }
    }

    fn priority(event: &Event) -> u8 {
        event.priority
    }

    fn sample_every(&self) -> Option<f64> {
        self.0.every
    }

    fn sample(&self, states: &[Registers], cx: &mut Sample) -> Result<()> {
        cx.emit("samples", &self.results(states))
    }

    fn results(&self, states: &[Registers]) -> impl Serialize {
        states
            .iter()
            .map(|state| state.checksum)
            .collect::<Vec<_>>()
    }
}
