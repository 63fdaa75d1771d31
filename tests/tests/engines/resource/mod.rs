//! A resource against the formulas of queueing theory, and against a timetable.

mod reference;
mod scripts;

use std::collections::BTreeMap;

use peekwarp::toolkit::{Notice, Request, Resource, Statistic, Tally, Timer};
use peekwarp::{Backend, Context, Model, Result};
use peekwarp_test_support::rig::{everywhere, simulation};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Event {
    /// A customer of this priority.
    Arrival(u8),
    Timer(Timer),
    Release(u32),
    Suspend(u32),
    Resume(u32),
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

/// Poisson arrivals in classes, exponential patience, and exponential services of mean 1.
#[derive(Clone, Serialize)]
struct Desk {
    resource: Resource<u8>,
    rates: Vec<f64>,
    patience: Option<f64>,
}

impl Desk {
    fn await_arrival(&self, class: u8, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(1.0 / self.rates[usize::from(class)]);
        cx.send(0, delay, Event::Arrival(class)).map(drop)
    }

    fn measure(self) -> BTreeMap<String, Statistic> {
        simulation(self.clone()).end(500.0).verify().unwrap();
        simulation(self)
            .backend(Backend::Sequential)
            .warm_up(100.0)
            .end(400_000.0)
            .run()
            .unwrap()
            .statistics()
            .clone()
    }
}

impl Model for Desk {
    /// With the time that each class has waited.
    type State = (Resource<u8>, [Tally; 3]);
    type Event = Event;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        (0..self.rates.len() as u8).try_for_each(|class| self.await_arrival(class, cx))?;
        Ok((self.resource.clone(), Default::default()))
    }

    fn handle(
        &self,
        (desk, waits): &mut Self::State,
        event: &Event,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        if let Event::Arrival(class) = *event {
            self.await_arrival(class, cx)?;
            let patience = self.patience.map(|mean| cx.rng().exponential(mean));
            desk.request(
                Request::new(class, cx.rng().exponential(1.0))
                    .priority(class)
                    .patience(patience),
                cx,
            )?;
        } else if let Event::Timer(timer) = *event
            && let Notice::Served { customer, waited } = desk.handle(timer, cx)?
        {
            waits[usize::from(customer)].add(waited, cx);
        }
        Ok(())
    }

    fn finish(&self, (desk, waits): &Self::State, cx: &mut Context<Self>) -> Result<()> {
        (0..)
            .zip(waits)
            .try_for_each(|(class, wait): (u8, _)| cx.publish(&class.to_string(), wait))?;
        desk.publish("desk", cx)
    }
}

#[track_caller]
fn assert_near(measured: f64, expected: f64) {
    assert!(
        (measured / expected - 1.0).abs() < 0.04,
        "{measured} is not {expected}"
    );
}

#[test]
fn waits_by_priority_follow_cobham_and_with_preemption_white_and_christie() {
    let (rates, above) = (vec![0.2, 0.2, 0.3], [0.0, 0.2, 0.4, 0.7]);
    let [plain, preemptive] = [Resource::new(1), Resource::new(1).preemptive()].map(|resource| {
        Desk {
            resource,
            rates: rates.clone(),
            patience: None,
        }
        .measure()
    });
    for class in 0..3 {
        let (before, with) = (1.0 - above[class], 1.0 - above[class + 1]);
        assert_near(plain[&class.to_string()].mean(), 0.7 / (before * with));
        assert_near(
            preemptive[&class.to_string()].mean(),
            1.0 / (before * with) - 1.0,
        );
    }
    assert!(plain["desk.interrupted"].count() == 0 && preemptive["desk.interrupted"].count() > 0);
}

#[test]
fn reneging_follows_erlang_a() {
    let (servers, rate, patience) = (3.0, 3.3, 2.0);
    // The chance of n customers is in proportion to `weight`.
    let (mut weight, mut total, mut waiting) = (1.0, 1.0, 0.0);
    for n in (1..200).map(f64::from) {
        weight *= rate / (n.min(servers) + (n - servers).max(0.0) / patience);
        (total, waiting) = (total + weight, waiting + (n - servers).max(0.0) * weight);
    }
    let (queue, measured) = (
        waiting / total,
        Desk {
            resource: Resource::new(3),
            rates: vec![rate],
            patience: Some(patience),
        }
        .measure(),
    );
    assert_near(measured["desk.queue"].mean(), queue);
    assert_near(measured["desk.reneged"].rate(), queue / patience);
    assert_near(
        measured["desk.utilisation"].mean(),
        (rate - queue / patience) / servers,
    );
}

/// One server with one place to wait. Customer 9 keeps it until released, and the others need 4.
#[derive(Serialize)]
struct Timetable(Vec<(f64, Event)>);

impl Model for Timetable {
    type State = Resource<u8>;
    type Event = Event;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Resource<u8>> {
        self.0
            .iter()
            .try_for_each(|(time, event)| cx.send_at(0, *time, *event).map(drop))?;
        Ok(Resource::new(1).capacity(2))
    }

    fn handle(&self, desk: &mut Resource<u8>, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let news = match *event {
            Event::Arrival(9) => desk
                .request(Request::until_released(9), cx)?
                .map(|who| format!("refused {who}")),
            Event::Arrival(who) => desk
                .request(Request::new(who, 4.0), cx)?
                .map(|who| format!("refused {who}")),
            Event::Timer(timer) => Some(format!("{:?}", desk.handle(timer, cx)?)),
            Event::Release(server) => Some(format!("released {}", desk.release(server, cx)?)),
            Event::Suspend(server) => desk.suspend(server, cx).map(|()| None)?,
            Event::Resume(server) => desk.resume(server, cx).map(|()| None)?,
        };
        news.map_or(Ok(()), |news| cx.emit("news", &news))
    }

    fn results(&self, _: &[Resource<u8>]) -> impl Serialize {}
}

#[test]
fn refusals_breakdowns_and_releases_keep_to_the_timetable() {
    use Event::{Arrival, Release, Resume, Suspend};
    let events = [
        (0, Arrival(1)),
        (1, Arrival(9)),
        (2, Arrival(2)),
        (3, Suspend(0)),
        (5, Resume(0)),
        (7, Arrival(3)),
        (9, Release(0)),
        (20, Release(0)),
    ];
    let run = everywhere(|| {
        simulation(Timetable(
            events.map(|(time, event)| (time.into(), event)).into(),
        ))
    });
    let news: Vec<_> = run
        .records
        .iter()
        .map(|record| (record.time() as u32, record.json().trim_matches('"')))
        .collect();
    assert_eq!(
        news,
        [
            (2, "refused 2"),
            (6, "Served { customer: 1, waited: 0.0 }"),
            (6, "Granted(0)"),
            (9, "released 9"),
            (13, "Served { customer: 3, waited: 2.0 }")
        ]
    );
    assert!(run.error().contains("server 0 has no customer to release"));
}
