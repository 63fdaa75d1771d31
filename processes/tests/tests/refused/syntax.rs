#![allow(unused)]

use peekwarp::Result;
use peekwarp_process::{Env, ProcessModel, hold, process};

struct Ward;

impl ProcessModel for Ward {
    type State = Vec<()>;
    type Event = ();

    fn init(&self, _: &mut Env<Self, ()>) -> Result<Vec<()>> {
        Ok(Vec::new())
    }
}

#[process]
fn not_async(_: &mut Env<Ward>) {}

#[process]
async fn no_env(beds: u32) {}

#[process]
async fn generic<T>(_: &mut Env<Ward>, patient: T) {}

#[process]
async fn in_a_macro(_: &mut Env<Ward>) {
    println!("{:?}", hold(1.0).await);
}

#[process]
async fn in_a_block(_: &mut Env<Ward>) {
    let _later = async { hold(1.0).await };
}

#[process]
async fn in_a_guard(_: &mut Env<Ward>, beds: u32) {
    match beds {
        0 if hold(1.0).await == () => {}
        _ => {}
    }
}

#[process]
async fn in_a_chain(_: &mut Env<Ward>, beds: Option<f64>) {
    if let Some(beds) = beds && hold(beds).await == () {}
}

#[process]
async fn after_a_place(env: &mut Env<Ward>) {
    env.state.push(hold(1.0).await);
}

#[process]
async fn shadowed(env: &mut Env<Ward>, time: f64) {
    if time > 0.0 {
        let time = time / 2.0;
        hold(time).await;
    }
    env.tally("time", time);
}

#[process]
async fn hidden_jump(_: &mut Env<Ward>) {
    loop {
        hold(1.0).await;
        assert!(true || break);
    }
}

#[process]
async fn own_macro(_: &mut Env<Ward>, time: f64) {
    macro_rules! twice { () => { 2.0 * time } }
    hold(1.0).await;
}

#[process]
async fn inner_item(_: &mut Env<Ward>) {
    loop {
        const DAY: f64 = 24.0;
        hold(DAY).await;
    }
}

#[process]
async fn conditional(_: &mut Env<Ward>) {
    #[cfg(unix)]
    hold(1.0).await;
}

fn main() {}
