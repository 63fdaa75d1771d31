//! A model whose methods are closures, for tests of a few lines.

use std::sync::Arc;

use peekwarp::{Context, Model, Result, Sample};
use serde::Serialize;

/// The context of a [`Script`].
pub type Cx = Context<Script>;

type Init = dyn Fn(&mut Cx) -> Result<()> + Send + Sync;
type Handle = dyn Fn(&mut u64, u64, &mut Cx) -> Result<()> + Send + Sync;
type Sampler = dyn Fn(&[u64], &mut Sample) -> Result<()> + Send + Sync;

/// States and events are numbers, so they are plain: saved before every event.
#[derive(Clone)]
pub struct Script {
    objects: u32,
    start: f64,
    init: Arc<Init>,
    handle: Arc<Handle>,
    sample: Option<(f64, Arc<Sampler>)>,
}

impl Script {
    /// Every state starts as 0.
    pub fn new(
        objects: u32,
        init: impl Fn(&mut Cx) -> Result<()> + Send + Sync + 'static,
        handle: impl Fn(&mut u64, u64, &mut Cx) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            objects,
            start: 0.0,
            init: Arc::new(init),
            handle: Arc::new(handle),
            sample: None,
        }
    }

    /// Each object starts with four events. Each is counted and passed on to anybody, for ever.
    pub fn endless(objects: u32) -> Self {
        let pass_on = |cx: &mut Cx| {
            let objects = cx.objects();
            let (to, delay) = (cx.rng().below(objects), cx.rng().exponential(1.0));
            cx.send(to, delay, 0).map(drop)
        };
        Self::new(
            objects,
            move |cx| (0..4).try_for_each(|_| pass_on(cx)),
            move |count, _, cx| {
                *count += 1;
                cx.emit("counts", &(cx.now(), *count))?;
                pass_on(cx)
            },
        )
    }

    /// Starts at another time than 0.
    pub fn starting_at(self, start: f64) -> Self {
        Self { start, ..self }
    }

    /// Adds a sample at each multiple of `every`.
    pub fn sampled(
        self,
        every: f64,
        sampler: impl Fn(&[u64], &mut Sample) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            sample: Some((every, Arc::new(sampler))),
            ..self
        }
    }
}

/// Closures cannot be compared, so nodes compare only the number of objects.
impl Serialize for Script {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.objects.serialize(serializer)
    }
}

impl Model for Script {
    type State = u64;
    type Event = u64;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Cx) -> Result<u64> {
        (self.init)(cx).map(|()| 0)
    }

    fn handle(&self, state: &mut u64, event: &u64, cx: &mut Cx) -> Result<()> {
        (self.handle)(state, *event, cx)
    }

    fn start_time(&self) -> f64 {
        self.start
    }

    fn sample_every(&self) -> Option<f64> {
        self.sample.as_ref().map(|(every, _)| *every)
    }

    fn sample(&self, states: &[u64], cx: &mut Sample) -> Result<()> {
        self.sample
            .iter()
            .try_for_each(|(_, sampler)| sampler(states, cx))
    }

    fn results(&self, states: &[u64]) -> impl Serialize {
        states.to_vec()
    }
}
