//! A user's program with models that the tests can steer.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use peekwarp::cli::App;
use peekwarp::toolkit::{Distribution, Tally};
use peekwarp::{Context, Model, Result, Setup};
use peekwarp_test_support::hazard::Hazard;
use serde::{Deserialize, Serialize};

/// Six objects pass tokens about for ever, and emit each hop.
#[derive(Default, Serialize, Deserialize)]
struct Relay {
    /// Where each object writes its process's id, once the run has begun.
    pid_folder: Option<PathBuf>,
    /// The seconds that the last object's first event takes.
    sleep: f64,
    /// A file, whose text is the result.
    input: Option<PathBuf>,
    /// Puts the wall clock in the state.
    clock: bool,
    #[serde(skip)]
    text: String,
}

/// Each object ticks, and writes each time to a stream of its own.
#[derive(Default, Serialize, Deserialize)]
struct Ticker {
    objects: u32,
    start: f64,
    delay: f64,
    /// What the last object does at its hundredth tick.
    fate: Option<Fate>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Fate {
    Sleep,
    Abort,
    Exit,
    Overflow,
}

impl Model for Ticker {
    type State = u32;
    type Event = ();

    fn objects(&self) -> u32 {
        self.objects
    }

    fn start_time(&self) -> f64 {
        self.start
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u32> {
        cx.send(cx.id(), self.delay, ())?;
        Ok(0)
    }

    fn handle(&self, ticks: &mut u32, (): &(), cx: &mut Context<Self>) -> Result<()> {
        *ticks += 1;
        match self
            .fate
            .filter(|_| (*ticks, cx.id()) == (100, self.objects - 1))
        {
            Some(Fate::Sleep) => {
                eprintln!("asleep");
                std::thread::sleep(Duration::from_secs(600));
            }
            Some(Fate::Abort) => std::process::abort(),
            Some(Fate::Exit) => std::process::exit(7),
            Some(Fate::Overflow) => _ = recurse(0),
            None => {}
        }
        cx.emit(&format!("ticks-{}", cx.id()), ticks)?;
        if *ticks < 1000 {
            self.init(cx)?;
        }
        Ok(())
    }
}

/// Its result is the sum of a draw of each distribution. It counts to five.
#[derive(Default, Serialize, Deserialize)]
struct Draws {
    of: Vec<Distribution>,
    fails_at: Option<u32>,
}

impl Model for Draws {
    type State = f64;
    type Event = u32;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<f64> {
        cx.send(0, 1.0, 1)?;
        Ok(self.of.iter().map(|of| of.draw(cx.rng())).sum())
    }

    fn handle(&self, _: &mut f64, count: &u32, cx: &mut Context<Self>) -> Result<()> {
        cx.send(0, 1.0, count + 1)?;
        cx.emit("counts", count)?;
        assert!(Some(*count) != self.fails_at);
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(5.5)
    }

    fn results(&self, sums: &[f64]) -> impl Serialize {
        sums[0]
    }
}

/// Waits in `init` until the file `gate` exists. Its result is the text of `input` with `label`.
#[derive(Default, Serialize, Deserialize)]
struct Gated {
    input: PathBuf,
    label: String,
    #[serde(skip)]
    text: String,
}

impl Model for Gated {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        1
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.text = String::from_utf8(setup.read(&self.input)?)?;
        setup.warn("the gate may be shut");
        Ok(())
    }

    fn init(&self, _: &mut Context<Self>) -> Result<()> {
        let task = std::env::var("SLURM_PROCID").unwrap_or_default();
        // One process may make several runs.
        let mut names = (0..).map(|run| format!("started-{}-{run}", std::process::id()));
        let name = names.find(|name| !std::path::Path::new(name).exists());
        std::fs::write(name.unwrap_or_default(), task)?;
        let since = std::time::Instant::now();
        while !std::fs::exists("gate")? && since.elapsed().as_secs() < 300 {
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    fn handle(&self, (): &mut (), (): &(), _: &mut Context<Self>) -> Result<()> {
        Ok(())
    }

    fn results(&self, _: &[()]) -> impl Serialize {
        format!("{} {}", self.text, self.label)
    }
}

/// Its result is its process. One seed in so many `aborts` that, or `hangs`.
#[derive(Default, Serialize, Deserialize)]
struct Fragile {
    aborts: u32,
    hangs: u32,
}

impl Model for Fragile {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        cx.send(0, 1.0, ()).map(drop)
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<Self>) -> Result<()> {
        if self.aborts > 0 && cx.rng().below(self.aborts) == 0 {
            std::process::abort();
        }
        if self.hangs > 0 && cx.rng().below(self.hangs) == 0 {
            std::thread::sleep(Duration::from_secs(300));
        }
        Ok(())
    }

    fn results(&self, _: &[()]) -> impl Serialize {
        std::process::id()
    }
}

/// Accounts that pay each other. Each sample emits all the money that there is.
#[derive(Default, Serialize, Deserialize)]
struct Bank {}

impl Model for Bank {
    type State = u64;
    type Event = ();
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        40
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
        cx.send(cx.id(), 1.0, ()).map(|_| 1000)
    }

    fn handle(&self, money: &mut u64, (): &(), cx: &mut Context<Self>) -> Result<()> {
        let (payee, amount, delay) = (
            (cx.id() + 1 + cx.rng().below(39)) % 40,
            *money / 3,
            cx.rng().below(3),
        );
        *money -= amount;
        cx.write(payee, |theirs| *theirs += amount)?;
        cx.send(cx.id(), delay.into(), ()).map(drop)
    }

    fn sample_every(&self) -> Option<f64> {
        Some(5.0)
    }

    fn sample(&self, accounts: &[u64], cx: &mut peekwarp::Sample) -> Result<()> {
        cx.emit("money", &accounts.iter().sum::<u64>())
    }

    fn results(&self, accounts: &[u64]) -> impl Serialize {
        accounts.to_vec()
    }
}

/// Its states are empty at the start, and take 128 MiB at the end.
#[derive(Default, Serialize, Deserialize)]
struct Hoard {}

impl Model for Hoard {
    type State = Vec<u64>;
    type Event = ();

    fn objects(&self) -> u32 {
        256
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Vec<u64>> {
        cx.send(cx.id(), 1.0, ()).map(|_| Vec::new())
    }

    fn handle(&self, words: &mut Vec<u64>, (): &(), cx: &mut Context<Self>) -> Result<()> {
        words.resize(1 << 16, u64::from(cx.id()) + 1);
        Ok(())
    }

    fn finish(&self, words: &Vec<u64>, cx: &mut Context<Self>) -> Result<()> {
        let mut tally = Tally::default();
        tally.add(words[0] as f64, cx);
        cx.publish("words", &tally)?;
        cx.emit("words", &words[0])
    }

    fn results(&self, states: &[Vec<u64>]) -> impl Serialize {
        states.iter().map(|words| words[0]).collect::<Vec<_>>()
    }
}

fn recurse(depth: u64) -> u64 {
    if std::hint::black_box(true) {
        recurse(depth + 1) ^ std::hint::black_box(depth)
    } else {
        0
    }
}

#[derive(Serialize)]
struct Hop {
    time: f64,
    route: Route,
}

#[derive(Serialize)]
struct Route {
    from: u32,
    to: u32,
}

impl Model for Relay {
    type State = u128;
    type Event = u32;

    fn objects(&self) -> u32 {
        6
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        if let Some(path) = &self.input {
            self.text = String::from_utf8(setup.read(path)?)?;
        }
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u128> {
        cx.send(cx.id(), 1.0, cx.id())?;
        Ok(0)
    }

    fn handle(&self, hops: &mut u128, &from: &u32, cx: &mut Context<Self>) -> Result<()> {
        if let Some(pid_folder) = self.pid_folder.as_ref().filter(|_| *hops == 0) {
            std::fs::write(
                pid_folder.join(cx.id().to_string()),
                std::process::id().to_string(),
            )?;
        }
        if *hops == 0 && cx.id() == 5 {
            std::thread::sleep(Duration::from_secs_f64(self.sleep));
        }
        *hops += if self.clock {
            std::time::UNIX_EPOCH.elapsed()?.as_micros()
        } else {
            1
        };
        cx.emit(
            "hops",
            &Hop {
                time: cx.now(),
                route: Route { from, to: cx.id() },
            },
        )?;
        let (to, delay) = (cx.rng().below(6), cx.rng().exponential(1.0));
        cx.send(to, delay, cx.id())?;
        Ok(())
    }

    fn results(&self, _: &[u128]) -> impl Serialize {
        &self.text
    }
}

fn main() -> ExitCode {
    App::new("fixture")
        .model::<Relay>()
        .model::<Ticker>()
        .model::<Draws>()
        .model::<Gated>()
        .model::<Fragile>()
        .model::<Bank>()
        .model::<Hoard>()
        .model::<Hazard>()
        .main()
}
