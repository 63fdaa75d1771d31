//! The claims, deliveries and steps that ship, under every interleaving of two threads.

use std::sync::Arc;

use super::calendar::Calendar;
use super::homes::Homes;
use super::node::{Block, Claims, Finished, Node};
use super::progress::Limits;
use crate::control::protocol::WindowPlan;
use crate::event::message::{Body, Message};
use crate::event::order::{Key, Time};
use crate::model::meta::ObjectMeta;
use crate::model::object::Object;
use crate::placement::{Layout, Map};

/// An object's state is the times of its events. An event is the delays of the replies that are to follow it.
type TestNode = Node<Vec<f64>, &'static [f64]>;

const LIMITS: Limits = Limits {
    start: Key::NEVER,
    horizon: Key::NEVER,
    threads: 2,
};

fn message(time: f64, target: u32, delays: &'static [f64]) -> Message<&'static [f64]> {
    Message {
        serial: target,
        ..Message::new(Key::at(Time::new(time)), target, Body::Event(delays))
    }
}

/// Takes part in the present step, if there is one. It never waits.
fn take_part(node: &TestNode, port: u32) {
    let standing = node.look(&LIMITS);
    let (step, mut claims) = (standing.step, Claims::default());
    let (mut calendar, mut finished) = (Calendar::default(), Finished::default());
    while standing.is_running
        && let Some(number) = node.claim(&step, port, &mut claims)
    {
        if finished.blocks == 0 {
            node.take_calendar(&step, port, &mut calendar);
        }
        finished.blocks += 1;
        let (mut block, mut deliveries) = (Block::default(), Vec::new());
        if node
            .take_block(&step, number, &mut block, &mut deliveries)
            .is_err()
        {
            continue;
        }
        for due in deliveries.into_iter().flat_map(|delivery| delivery.chunk) {
            assert!((step.earliest..step.bound).contains(&due.key));
            let now = due.key.time.get();
            block.objects[0].state.as_mut().unwrap().push(now);
            if let Body::Event([delay, rest @ ..]) = due.body {
                let mut reply = message(now + delay, 1 - due.target, rest);
                calendar.push(
                    calendar.row_of(&reply.key),
                    1 - number,
                    1 - due.target,
                    &mut reply,
                );
            }
        }
        node.put_block(number, &mut block);
    }
    if finished.blocks > 0 {
        node.leave(&step, port, &mut calendar, &mut finished, &LIMITS);
    }
}

#[test]
fn loom_each_message_runs_once_and_in_its_step_whoever_claims_its_block() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    model.max_branches = 10_000;
    model.check(|| {
        let layout = Layout {
            nodes: 1,
            workers_per_node: 2,
        };
        let plan = WindowPlan {
            width: 1.0,
            ..WindowPlan::default()
        };
        let homes = Homes::new(Map::blocks(2, 2), layout, 0, 1);
        let node = Arc::new(TestNode::new(homes, plan, 2, Key::FIRST, Key::NEVER));
        // One reply is for the same window, one for the next, and one for a later one.
        for (port, delays) in [(0, &[0.25, 1.0][..]), (1, &[3.0])] {
            let object = Object::new(ObjectMeta::new(0, port), Some(Vec::new()));
            node.join(
                port,
                vec![object],
                [message(1.0, port, delays)].into_iter(),
                Key::NEVER,
            );
        }
        let other = loom::thread::spawn({
            let node = node.clone();
            move || (0..2).for_each(|_| take_part(&node, 1))
        });
        (0..2).for_each(|_| take_part(&node, 0));
        other.join().unwrap();
        (0..4).for_each(|_| take_part(&node, 0));

        assert_eq!(node.look(&LIMITS).earliest, Key::NEVER);
        let mut times = Vec::new();
        node.for_each_object(&mut |_, object| times.push(object.state.take().unwrap()));
        assert_eq!(times, [vec![1.0, 2.25, 4.0], vec![1.0, 1.25]]);
    });
}
