//! What objects publish: the warm-up, the run's end, and one answer everywhere.

use peekwarp::toolkit::{Counter, Histogram, Level, Span, Tally};
use peekwarp::{Context, Model, Result};
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::Script;
use serde::Serialize;

/// Each machine is busy until time 10, and has an event with a random size at each whole time until then.
#[derive(Serialize)]
struct Machines(u32);

impl Model for Machines {
    type State = (Level, Counter, Histogram);
    type Event = ();

    fn objects(&self) -> u32 {
        self.0
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        let mut busy = Level::default();
        busy.set(1.0, cx);
        cx.send(cx.id(), 1.0, ())
            .map(|_| (busy, Counter::default(), Histogram::default()))
    }

    fn handle(
        &self,
        (busy, events, sizes): &mut Self::State,
        (): &(),
        cx: &mut Context<Self>,
    ) -> Result<()> {
        events.add(cx);
        sizes.add(cx.rng().exponential(1.0), cx);
        busy.set(f64::from(cx.now() < 10.0), cx);
        (cx.now() < 10.0)
            .then(|| cx.send(cx.id(), 1.0, ()))
            .transpose()
            .map(drop)
    }

    fn finish(&self, (busy, events, sizes): &Self::State, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("busy", busy)?;
        cx.publish("events", events)?;
        cx.publish("sizes", sizes)
    }

    fn results_over(&self, _: &[Self::State], span: Span) -> impl Serialize {
        [span.start, span.end]
    }
}

#[test]
fn statistics_run_from_the_warm_up_to_the_real_end() {
    for (warm_up, end, busy, events) in [
        (0.0, 1000.0, 0.01, 10),
        (5.0, 25.0, 0.25, 6),
        (2.5, 7.0, 1.0, 4),
        (0.0, f64::INFINITY, 1.0, 10),
    ] {
        // The digest has every figure, so all rigs agree on their bits.
        let run = everywhere(|| simulation(Machines(37)).warm_up(warm_up).end(end));
        let (statistics, results) = (run.outcome().statistics(), run.outcome().results());
        assert_eq!(
            (
                statistics["busy"].mean(),
                statistics["events"].count(),
                statistics["sizes"].count()
            ),
            (busy, 37 * events, 37 * events)
        );
        assert!(results[0] == warm_up && results[1] == if end.is_finite() { end } else { 10.0 });
    }
    let digest = |seed| simulation(Machines(1)).seed(seed).run().unwrap().digest();
    assert_ne!(digest(1), digest(2));
}

#[test]
fn only_finish_may_publish() {
    let script = Script::new(
        1,
        |cx| cx.publish("early", &Tally::default()),
        |_, _, _| Ok(()),
    );
    assert!(
        Rig::Sequential
            .run(|| simulation(script.clone()))
            .error()
            .contains("only `finish` may publish `early`")
    );
}

#[test]
fn a_generator_s_numbers_depend_on_its_purpose_and_not_on_other_draws() {
    let draws = |other_draws: u32, purpose: &'static str| {
        let init = move |cx: &mut Context<Script>| {
            (0..other_draws).for_each(|_| _ = cx.rng().uniform());
            cx.emit("drawn", &cx.generator(purpose).uniform())
        };
        let run = everywhere(|| simulation(Script::new(2, init, |_, _, _| Ok(()))).seed(3));
        assert_ne!(run.records[0].json(), run.records[1].json());
        run.records
    };
    assert!(
        draws(0, "arrivals") == draws(5, "arrivals") && draws(0, "arrivals") != draws(0, "service")
    );
}
