//! A bank: each customer is a process, who takes the counter or gives up.

use peekwarp::toolkit::{Notice, Request, Resource, Tally, Timer};
use peekwarp::{Context, Model, Result};
use peekwarp_process::{Env, ProcessModel, ResourceId, Wait, hold, process};
use serde::{Deserialize, Serialize};

use crate::LOAD;

const PATIENCE: f64 = 10.0;

pub struct WithProcesses;

#[process]
async fn customer(env: &mut Env<WithProcesses>, counter: ResourceId) {
    let (came, patience) = (env.now(), env.rng().exponential(PATIENCE));
    if counter.acquire().within(patience).await.is_some() {
        hold(env.rng().exponential(1.0)).await;
        env.tally("stay", env.now() - came);
    }
}

#[process]
async fn source(env: &mut Env<WithProcesses>, counter: ResourceId) {
    loop {
        hold(env.rng().exponential(1.0 / LOAD)).await;
        env.spawn(customer(counter));
    }
}

impl ProcessModel for WithProcesses {
    type State = ();
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
        let counter = env.add("counter", Resource::new(1));
        env.spawn(source(counter));
        Ok(())
    }
}

/// It keeps the same statistics.
pub struct ByHand;

#[derive(Clone, Serialize, Deserialize)]
pub struct Branch {
    /// A customer is the time at which it came.
    counter: Resource<f64>,
    stay: Tally,
}

impl Model for ByHand {
    type State = Branch;
    /// Or else an arrival.
    type Event = Option<Timer>;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Branch> {
        cx.send(0, 0.0, None)?;
        Ok(Branch {
            counter: Resource::new(1),
            stay: Tally::default(),
        })
    }

    fn handle(
        &self,
        branch: &mut Branch,
        event: &Option<Timer>,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        if let Some(timer) = *event {
            if let Notice::Served { customer, .. } = branch.counter.handle(timer, cx)? {
                branch.stay.add(cx.now() - customer, cx);
            }
            return Ok(());
        }
        let gap = cx.rng().exponential(1.0 / LOAD);
        cx.send(0, gap, None)?;
        let request = Request::new(cx.now(), cx.rng().exponential(1.0));
        let request = request.patience(cx.rng().exponential(PATIENCE));
        branch.counter.request(request, cx).map(drop)
    }

    fn finish(&self, branch: &Branch, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("stay", &branch.stay)?;
        branch.counter.publish("counter", cx)
    }
}
