//! Scripts of requests, shifts and breakdowns: some by hand, and many at random against the reference.

use peekwarp::toolkit::{Level, Notice, Request, Resource, Timer};
use peekwarp::{Backend, Context, Model, Outcome, Result};
use peekwarp_test_support::rig::simulation;
use serde::{Deserialize, Serialize};

use super::reference::Action::{Capacity, Release, Resume, Servers, Suspend};
use super::reference::Exit::{Refused, Reneged, Served};
use super::reference::{Action, Exit, Reference, SERVERS};

#[derive(Serialize)]
struct Scripted {
    resource: Resource<u32>,
    script: Vec<(u32, Action)>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    Act(Action),
    Timer(Timer),
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Desk {
    resource: Resource<u32>,
    exits: Vec<Exit>,
    /// After each action.
    customers: Vec<Vec<Option<u32>>>,
    /// A billion, and one more after every second action.
    large: Level,
}

impl Model for Scripted {
    type State = Desk;
    type Event = Event;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Desk> {
        for (time, action) in &self.script {
            cx.send_at(0, (*time).into(), Event::Act(*action))?;
        }
        Ok(Desk {
            resource: self.resource.clone(),
            exits: Vec::new(),
            customers: Vec::new(),
            large: Level::default(),
        })
    }

    fn handle(&self, desk: &mut Desk, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let (resource, now) = (&mut desk.resource, cx.now() as u32);
        let action = match *event {
            Event::Act(action) => action,
            Event::Timer(timer) => {
                desk.exits.extend(match resource.handle(timer, cx)? {
                    Notice::Served { customer, .. } => Some(Served(customer, now)),
                    Notice::Reneged(customer) => Some(Reneged(customer, now)),
                    _ => None,
                });
                return Ok(());
            }
        };
        match action {
            Action::Request {
                customer,
                work,
                priority,
                patience,
            } => {
                let request = Request::new(customer, work.map_or(f64::INFINITY, f64::from));
                let request = request.priority(priority).patience(patience.map(f64::from));
                let refused = resource.request(request, cx)?;
                desk.exits
                    .extend(refused.map(|customer| Refused(customer, now)));
            }
            Release(server) if resource.customer(server).is_none() => {}
            Release(server) => desk.exits.push(Served(resource.release(server, cx)?, now)),
            Suspend(server) => resource.suspend(server, cx)?,
            Resume(server) => resource.resume(server, cx)?,
            Servers(count) => resource.set_servers(count, cx)?,
            Capacity(customers) => resource.set_capacity(customers),
        }
        let served = (0..SERVERS).map(|server| resource.customer(server));
        let customers = served.chain(resource.waiting().map(Some));
        desk.large.set(1e9 + (desk.customers.len() % 2) as f64, cx);
        desk.customers
            .push(customers.map(Option::<&u32>::copied).collect());
        Ok(())
    }

    fn finish(&self, desk: &Desk, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("large", &desk.large)?;
        desk.resource.publish("desk", cx)
    }
}

const END: u32 = 200;

fn run(resource: Resource<u32>, script: &[(u32, Action)]) -> Outcome<Scripted> {
    let script = script.to_vec();
    let simulation = simulation(Scripted { resource, script }).backend(Backend::Sequential);
    simulation.end(END.into()).run().unwrap()
}

fn exits(resource: Resource<u32>, script: &[(u32, Action)]) -> Vec<Exit> {
    run(resource, script).states()[0].exits.clone()
}

fn job(customer: u32, work: u32, priority: u8) -> Action {
    Action::Request {
        customer,
        work: Some(work),
        priority,
        patience: None,
    }
}

#[test]
fn utilisation_is_busy_time_over_staffed_time() {
    let utilisation = |servers, script: &[_]| {
        run(Resource::new(servers), script).statistics()["desk.utilisation"].mean()
    };
    assert_eq!(utilisation(1, &[(0, job(0, 4, 0)), (8, Servers(0))]), 0.5);
    assert_eq!(
        utilisation(1, &[(0, job(0, 100, 0)), (100, Servers(3))]),
        0.25
    );
    assert_eq!(
        utilisation(0, &[(0, job(0, 50, 0)), (100, Servers(1))]),
        0.5
    );
    assert_eq!(utilisation(1, &[(4, job(0, 6, 0)), (8, Servers(0))]), 0.6);
    assert!(utilisation(1, &[(0, Servers(0)), (5, Servers(0))]).is_nan());
}

#[test]
fn an_urgent_call_takes_a_full_line_but_spares_a_call_that_is_ending() {
    let line = |capacity| Resource::new(1).capacity(capacity).preemptive();
    let urgent_at = |time| [(0, job(0, 5, 1)), (time, job(1, 20, 0))];
    assert_eq!(
        exits(line(1), &urgent_at(2)),
        [Refused(0, 2), Served(1, 22)]
    );
    for capacity in [1, 9] {
        let outcome = run(line(capacity), &urgent_at(5));
        assert_eq!(outcome.states()[0].exits, [Served(0, 5), Served(1, 25)]);
        assert_eq!(outcome.statistics()["desk.interrupted"].count(), 0);
    }
}

#[test]
fn priorities_hold_after_a_breakdown() {
    let script = [
        (0, job(0, 100, 9)),
        (1, Suspend(0)),
        (2, job(1, 1, 0)),
        (3, Resume(0)),
        (4, job(2, 50, 5)),
    ];
    let outcome = run(Resource::new(1).preemptive(), &script);
    assert_eq!(
        outcome.states()[0].exits,
        [Served(1, 4), Served(2, 54), Served(0, 153)]
    );
    assert_eq!(outcome.statistics()["desk.interrupted"].count(), 1);
}

#[test]
fn an_idle_server_leaves_first() {
    let script = [
        (0, job(0, 1, 0)),
        (0, job(1, 10, 0)),
        (2, Servers(1)),
        (3, job(2, 1, 0)),
    ];
    assert_eq!(
        exits(Resource::new(2), &script),
        [Served(0, 1), Served(1, 10), Served(2, 11)]
    );
}

#[test]
fn with_unlimited_servers_nobody_waits() {
    let crowd = || (0..3000).map(|customer| (1, job(customer, 5, 0)));
    let at_once = exits(Resource::new(u32::MAX), &crowd().collect::<Vec<_>>());
    let opened: Vec<_> = crowd()
        .chain([(1, Servers(u32::MAX)), (2, Suspend(5000)), (3, Servers(2))])
        .collect();
    assert_eq!(
        at_once,
        (0..3000)
            .map(|customer| Served(customer, 6))
            .collect::<Vec<_>>()
    );
    assert_eq!(exits(Resource::new(0), &opened), at_once);
}

#[test]
fn a_large_level_keeps_its_deviation() {
    let outcome = run(Resource::new(1), &[(0, Servers(1)), (100, Servers(1))]);
    let large = &outcome.statistics()["large"];
    assert_eq!((large.mean(), large.deviation()), (1e9 + 0.5, 0.5));
}

#[test]
fn random_scripts_do_what_the_reference_does() {
    let mut seen = [0; 3];
    for seed in 0..400_u64 {
        let mut state = seed;
        let mut below = |bound: u32| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as u32 % bound
        };
        let is_preemptive = seed % 4 > 0;
        let (mut reference, mut script, mut customers) =
            (Reference::new(is_preemptive), Vec::new(), Vec::new());
        for time in 0..END {
            for _ in 0..below(4) {
                let action = match below(20) {
                    0 | 1 => Release(below(SERVERS)),
                    2 => Suspend(below(SERVERS)),
                    3..=5 => Resume(below(SERVERS)),
                    6 | 7 => Servers(below(SERVERS + 1)),
                    8 => Capacity(below(9).into()),
                    _ => Action::Request {
                        customer: script.len() as u32,
                        work: (below(12) > 0).then(|| 1 + below(5)),
                        priority: below(3) as u8,
                        patience: (below(3) == 0).then(|| 1 + below(4)),
                    },
                };
                reference.act(action);
                script.push((time, action));
                customers.push(reference.customers());
            }
            reference.tick();
        }
        let resource = Resource::new(SERVERS);
        let outcome = run(
            if is_preemptive {
                resource.preemptive()
            } else {
                resource
            },
            &script,
        );
        let desk = &outcome.states()[0];
        for (step, (ours, theirs)) in desk.customers.iter().zip(&customers).enumerate() {
            assert_eq!(
                ours,
                theirs,
                "seed {seed}, after {:?}",
                &script[step.saturating_sub(6)..=step]
            );
        }
        assert_eq!(desk.exits, reference.exits, "seed {seed}");
        let assert_mean = |name: &str, sum: u32, time: u32| {
            let (ours, theirs) = (
                outcome.statistics()[name].mean(),
                f64::from(sum) / f64::from(time),
            );
            assert!(
                (ours - theirs).abs() < 1e-12,
                "seed {seed}: {name} is {ours}, not {theirs}"
            );
        };
        assert_mean(
            "desk.utilisation",
            reference.busy_time,
            reference.staffed_time,
        );
        assert_mean("desk.queue", reference.waiting_time, END);
        for (count, name) in seen.iter_mut().zip(["refused", "reneged", "interrupted"]) {
            *count += outcome.statistics()[&format!("desk.{name}")].count();
        }
    }
    assert!(seen.iter().all(|count| *count > 1000), "{seen:?}");
}
