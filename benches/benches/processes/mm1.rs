//! An M/M/1 queue: one process puts the times of arrival in a store, and another serves them.

use peekwarp::toolkit::{Exchange, Store, Tally};
use peekwarp::{Context, Model, Result};
use peekwarp_process::{Env, ProcessModel, StoreId, hold, process};
use serde::{Deserialize, Serialize};

use crate::LOAD;

pub struct WithProcesses;

#[process]
async fn arrivals(env: &mut Env<WithProcesses>, queue: StoreId<f64>) {
    loop {
        hold(env.rng().exponential(1.0 / LOAD)).await;
        queue.put(env.now()).await;
    }
}

#[process]
async fn server(env: &mut Env<WithProcesses>, queue: StoreId<f64>) {
    loop {
        let came = queue.get().await;
        hold(env.rng().exponential(1.0)).await;
        env.tally("stay", env.now() - came);
    }
}

impl ProcessModel for WithProcesses {
    type State = ();
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
        let queue = env.add("queue", Store::new());
        env.spawn(arrivals(queue));
        env.spawn(server(queue));
        Ok(())
    }
}

/// It keeps the same statistics.
pub struct ByHand;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Station {
    queue: Store<f64, ()>,
    stay: Tally,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Event {
    Arrival,
    Departure { came: f64 },
}

impl Model for ByHand {
    type State = Station;
    type Event = Event;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
        let mut station = Station::default();
        station.queue.get((), cx);
        let gap = cx.rng().exponential(1.0 / LOAD);
        cx.send(0, gap, Event::Arrival)?;
        Ok(station)
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let Station { queue, stay } = station;
        let next = match *event {
            Event::Arrival => {
                queue.try_put(cx.now(), cx).expect("it has no limit");
                let gap = cx.rng().exponential(1.0 / LOAD);
                cx.send(0, gap, Event::Arrival)?;
                match queue.poll(|(), _| true, cx) {
                    Some(Exchange::Got { item, .. }) => Some(item),
                    _ => None,
                }
            }
            Event::Departure { came } => {
                stay.add(cx.now() - came, cx);
                let next = queue.try_get(|_| true, cx);
                if next.is_none() {
                    queue.get((), cx);
                }
                next
            }
        };
        if let Some(came) = next {
            let service = cx.rng().exponential(1.0);
            cx.send(0, service, Event::Departure { came })?;
        }
        Ok(())
    }

    fn finish(&self, station: &Station, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("stay", &station.stay)?;
        station.queue.statistics().publish("queue", cx)
    }
}
