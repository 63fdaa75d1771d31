//! The engines share their pending set and their order. This checks both against a simulator that has
//! neither, written from the rules in docs/writing-models.md.

use std::collections::BTreeMap;

use peekwarp::{Context, Handle, Model, Result};
use peekwarp_test_support::rig::{everywhere, simulation};
use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
struct Program {
    objects: u32,
    events: u64,
    /// Delays are drawn from these, times a whole number up to `spread`.
    delays: [f64; 4],
    spread: u64,
    end: f64,
    /// The bits of an event's first byte, which is its priority, that may be set.
    priorities: u8,
}

enum Action {
    Send {
        to: u32,
        delay: f64,
        event: u64,
    },
    /// The object's send of this age, the newest being 0.
    Retract(usize),
}

fn mix(bits: u64) -> u64 {
    (bits ^ bits >> 31)
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(32)
}

impl Program {
    fn send(&self, bits: u64, is_token: bool) -> Action {
        let delay = self.delays[(bits >> 8) as usize % 4] * (1 + (bits >> 32) % self.spread) as f64;
        Action::Send {
            to: (bits >> 16) as u32 % self.objects,
            delay,
            event: bits << 9 >> 8
                | u64::from(is_token)
                | u64::from((bits >> 48) as u8 & self.priorities) << 56,
        }
    }

    fn start(&self, object: u32) -> Vec<Action> {
        (0..self.events)
            .map(|n| self.send(mix(u64::from(object) << 32 | n), true))
            .collect()
    }

    /// A token is passed on, and may set a timer and retract one.
    fn react(&self, checksum: &mut u64, event: u64) -> Vec<Action> {
        *checksum = mix(*checksum ^ event);
        let bits = *checksum;
        let mut actions = vec![
            self.send(bits, true),
            self.send(mix(bits), false),
            Action::Retract(2 * (bits >> 4 & 3) as usize),
        ];
        actions.truncate(if event & 1 == 1 {
            [1, 3, 3, 3][bits as usize % 4]
        } else {
            0
        });
        actions
    }
}

/// By time, priority, depth, sender, and order of sending. The bits of times order as the times do.
type Place = (u64, u8, u32, u32, usize);

/// The time, the object and the content of each event that runs, and how many were retracted.
fn reference(program: Program) -> (Vec<(f64, u32, u64)>, usize) {
    let mut pending = BTreeMap::<Place, (u32, u64)>::new();
    let mut sent = vec![Vec::<Place>::new(); program.objects as usize];
    let (mut checksums, mut ran, mut retracted) = (vec![0; sent.len()], Vec::new(), 0);
    let mut act = |pending: &mut BTreeMap<_, _>,
                   object: u32,
                   now: f64,
                   (cause, depth): (u8, u32),
                   actions: Vec<Action>| {
        let sent = &mut sent[object as usize];
        for action in actions {
            match action {
                Action::Send { to, delay, event } => {
                    let (is_later, own) = (now + delay > now, (event >> 56) as u8);
                    let priority = if is_later { own } else { own.max(cause) };
                    let depth = if is_later || priority > cause {
                        0
                    } else {
                        depth + 1
                    };
                    let place = ((now + delay).to_bits(), priority, depth, object, sent.len());
                    sent.push(place);
                    pending.insert(place, (to, event));
                }
                Action::Retract(age) => {
                    retracted += sent
                        .iter()
                        .rev()
                        .nth(age)
                        .and_then(|place| pending.remove(place))
                        .iter()
                        .count();
                }
            }
        }
    };
    for object in 0..program.objects {
        act(&mut pending, object, 0.0, (0, 0), program.start(object));
    }
    while let Some(((time, priority, depth, ..), (object, event))) = pending.pop_first() {
        let now = f64::from_bits(time);
        if now >= program.end {
            break;
        }
        ran.push((now, object, event));
        act(
            &mut pending,
            object,
            now,
            (priority, depth),
            program.react(&mut checksums[object as usize], event),
        );
    }
    (ran, retracted)
}

fn act(actions: Vec<Action>, sent: &mut Vec<Handle>, cx: &mut Context<Program>) -> Result<()> {
    for action in actions {
        match action {
            Action::Send { to, delay, event } => sent.insert(0, cx.send(to, delay, event)?),
            Action::Retract(age) => sent.get(age).map_or(Ok(()), |handle| cx.retract(*handle))?,
        }
    }
    sent.truncate(8);
    Ok(())
}

impl Model for Program {
    type State = (u64, Vec<Handle>);
    type Event = u64;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        let mut sent = Vec::new();
        act(self.start(cx.id()), &mut sent, cx)?;
        Ok((0, sent))
    }

    fn handle(
        &self,
        (checksum, sent): &mut Self::State,
        event: &u64,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        cx.emit("ran", event)?;
        act(self.react(checksum, *event), sent, cx)
    }

    fn priority(event: &u64) -> u8 {
        (event >> 56) as u8
    }

    fn results(&self, _: &[Self::State]) -> impl Serialize {}
}

#[test]
fn every_engine_runs_the_events_of_the_reference_in_its_order() {
    for (objects, events, delays, spread, end, priorities) in [
        (3, 12, [0.0, 1.0, 1.0, 2.0], 1, 500.0, 0),
        (3, 12, [0.0, 0.0, 1.0, 2.0], 1, 500.0, 0x81),
        (300, 4, [0.0, 0.0, 1.0, 2.0], 2, 6.0, 0),
        (300, 4, [0.0, 0.0, 1.0, 2.0], 2, 6.0, 3),
        (40, 30, [1e-3, 1e-4, 1e-6, 0.3], 1000, 400.0, 0),
        (20, 20, [1e-300, 0.1, 0.1, 1e4], 3, 2e5, 0),
        (20, 20, [1e-300, 0.1, 0.1, 1e4], 3, 2e5, 0xff),
    ] {
        let program = Program {
            objects,
            events,
            delays,
            spread,
            end,
            priorities,
        };
        let (expected, retracted) = reference(program);
        assert!(
            expected.len() > 300 && retracted > 30,
            "{} {retracted}",
            expected.len()
        );
        let run = everywhere(|| simulation(program).end(end));
        let ran = run.records.iter().map(|record| {
            (
                record.time(),
                record.object().unwrap(),
                record.json().parse().unwrap(),
            )
        });
        assert!(ran.eq(expected), "{objects} objects");
    }
}
