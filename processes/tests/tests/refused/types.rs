#![allow(dead_code)]

use peekwarp::Result;
use peekwarp_process::{Env, ProcessModel, StoreId, hold, process};

struct Ward;

impl ProcessModel for Ward {
    type State = u32;
    type Event = ();

    fn init(&self, _: &mut Env<Self, ()>) -> Result<u32> {
        Ok(0)
    }
}

struct Chart(u32);

#[process]
async fn unsaved(env: &mut Env<Ward>) {
    let chart = Chart(1);
    hold(1.0).await;
    *env.state = chart.0;
}

#[process]
async fn borrowed(env: &mut Env<Ward>) {
    let beds = &mut *env.state;
    hold(1.0).await;
    *beds += 1;
}

#[process]
async fn adapter(_: &mut Env<Ward>) {
    for _ in (0..3).rev() {
        hold(1.0).await;
    }
}

#[process]
async fn future(_: &mut Env<Ward>) {
    std::future::ready(()).await;
}

#[process]
async fn bare_value(_: &mut Env<Ward>) -> u32 {
    1
}

#[process]
async fn distant_filter(_: &mut Env<Ward>, shelf: StoreId<u32>) {
    let wait = shelf.get_where(|item: &u32| *item > 1);
    wait.await;
}

#[process]
async fn mistyped(_: &mut Env<Ward>) {
    hold(1.0).await;
    hold("long").await;
}

#[process]
async fn filter_in_an_arm(_: &mut Env<Ward>, shelf: StoreId<u32>, least: u32) {
    match least + 1 {
        least @ 2.. => shelf.get_where(|item: &u32| *item > least),
        _ => shelf.get(),
    }
    .await;
}

fn main() {}
