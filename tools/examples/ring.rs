//! A whole program: `cargo run --example ring -- run --set size=4 --end 100`.

use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)] // the parameters: from TOML and --set
struct Ring {
    size: u32,
}

impl Model for Ring {
    type State = u64; // Clone + Send + Serialize + DeserializeOwned
    type Event = (); // likewise

    fn objects(&self) -> u32 {
        self.size
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
        cx.send(cx.id(), 1.0, ())?; // to, delay, event
        Ok(0)
    }

    fn handle(&self, hops: &mut u64, _event: &(), cx: &mut Context<Self>) -> Result<()> {
        *hops += 1;
        cx.send((cx.id() + 1) % self.size, 1.0, ())?;
        Ok(())
    }

    fn results(&self, hops: &[u64]) -> impl Serialize {
        hops.iter().sum::<u64>()
    } // optional
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Ring>()
}
