//! A correct model in which an event now and then holds much memory for a while, with no check.

use std::hint::black_box;
use std::time::Duration;

use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};

/// Sixteen objects that pass events on at random.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Scratch {
    /// What one event in 200 holds for 80 ms.
    pub megabytes: usize,
}

impl Model for Scratch {
    type State = u64;
    type Event = ();

    fn objects(&self) -> u32 {
        16
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
        cx.send(cx.id(), 1.0, ()).map(|_| 0)
    }

    fn handle(&self, count: &mut u64, (): &(), cx: &mut Context<Self>) -> Result<()> {
        *count += 1;
        if cx.rng().below(200) == 0 {
            let _scratch = black_box(vec![1_u8; self.megabytes << 20]);
            (0..80).for_each(|_| std::thread::sleep(Duration::from_millis(1)));
        }
        let (to, delay) = (cx.rng().below(16), cx.rng().exponential(1.0));
        cx.send(to, delay, ()).map(drop)
    }
}
