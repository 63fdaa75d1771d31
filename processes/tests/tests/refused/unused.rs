#![allow(dead_code)]

use peekwarp::Result;
use peekwarp_process::{Env, ProcessModel, hold, process};

struct Ward;

impl ProcessModel for Ward {
    type State = ();
    type Event = ();

    fn init(&self, _: &mut Env<Self, ()>) -> Result<()> {
        Ok(())
    }
}

#[process]
async fn forgetful(_: &mut Env<Ward>) -> Result<()> {
    hold(1.0);
    forgetful().await;
    Ok(())
}

fn main() {}
