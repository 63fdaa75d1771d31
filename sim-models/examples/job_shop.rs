//! An open network of stations with several servers each. Customers have priorities and run out of
//! patience. A server breaks down, and its customer resumes after the repair. Times are minutes.

use peekwarp::toolkit::{Counter, Distribution, Notice, Request, Resource, Tally, Timer};
use peekwarp::{Context, Error, Model, Result};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Shop {
    stations: u32,
    /// Stations with consecutive ids form departments of this size.
    department: u32,
    servers: u32,
    interarrival: Distribution,
    /// Lower numbers are served first.
    priority: Distribution,
    service: Distribution,
    patience: Option<Distribution>,
    uptime: Option<Distribution>,
    repair: Distribution,
    /// The chance that a served customer goes on to another station.
    onward: f64,
    /// The chance that a route leads to any station at all, rather than within the department.
    far: f64,
    transit: Distribution,
}

impl Default for Shop {
    fn default() -> Self {
        let of = |text: &str| text.parse().unwrap();
        Self {
            stations: 600,
            department: 20,
            servers: 4,
            interarrival: of("exponential(1)"),
            priority: of("choice(0: 0.1, 1: 0.3, 2: 0.6)"),
            service: of("lognormal(mean=1, sigma=0.8)"),
            patience: Some(of("exponential(10)")),
            uptime: Some(of("exponential(100)")),
            repair: of("triangular(1, 3, 10)"),
            onward: 0.75,
            far: 0.2,
            transit: of("0"),
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Customer {
    priority: u8,
    born: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Station {
    machines: Resource<Customer>,
    routes: [u32; 8],
    created: Counter,
    /// By priority.
    waits: Vec<Tally>,
    sojourn: Tally,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    NewCustomer,
    Arrive(Customer),
    Timer(Timer),
    Break(u32),
    Repaired(u32),
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

impl Shop {
    fn await_break(&self, server: u32, cx: &mut Context<Self>) -> Result<()> {
        if let Some(uptime) = &self.uptime {
            cx.send_after(cx.id(), uptime, Event::Break(server))?;
        }
        Ok(())
    }

    fn pass_on(&self, station: &mut Station, timer: Timer, cx: &mut Context<Self>) -> Result<()> {
        let Notice::Served { customer, waited } = station.machines.handle(timer, cx)? else {
            return Ok(());
        };
        let (waits, priority) = (&mut station.waits, usize::from(customer.priority));
        waits.resize(waits.len().max(priority + 1), Tally::default());
        waits[priority].add(waited, cx);
        if cx.rng().uniform() < self.onward {
            let next = station.routes[cx.rng().below(8) as usize];
            cx.send_after(next, &self.transit, Event::Arrive(customer))?;
        } else {
            station.sojourn.add(cx.now() - customer.born, cx);
        }
        Ok(())
    }
}

impl Model for Shop {
    type State = Station;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.stations
    }

    fn prepare(&mut self, _: &mut peekwarp::Setup) -> Result<()> {
        match self.department.min(self.servers) {
            0 => Err(Error::new("`department` and `servers` must be above 0")),
            _ => Ok(()),
        }
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
        cx.send_after(cx.id(), &self.interarrival, Event::NewCustomer)?;
        (0..self.servers).try_for_each(|server| self.await_break(server, cx))?;
        let first = cx.id() - cx.id() % self.department;
        let routes = [(); 8].map(|()| match cx.rng().uniform() < self.far {
            true => cx.rng().below(self.stations),
            false => first + cx.rng().below(self.department.min(self.stations - first)),
        });
        Ok(Station {
            machines: Resource::new(self.servers),
            routes,
            created: Counter::default(),
            waits: Vec::new(),
            sojourn: Tally::default(),
        })
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let customer = match *event {
            Event::NewCustomer => {
                cx.send_after(cx.id(), &self.interarrival, Event::NewCustomer)?;
                station.created.add(cx);
                let (priority, born) = (self.priority.draw(cx.rng()) as u8, cx.now());
                Customer { priority, born }
            }
            Event::Arrive(customer) => customer,
            Event::Timer(timer) => return self.pass_on(station, timer, cx),
            Event::Break(server) => {
                cx.send_after(cx.id(), &self.repair, Event::Repaired(server))?;
                return station.machines.suspend(server, cx);
            }
            Event::Repaired(server) => {
                self.await_break(server, cx)?;
                return station.machines.resume(server, cx);
            }
        };
        let patience = self.patience.as_ref().map(|time| time.draw(cx.rng()));
        let request = Request::new(customer, self.service.draw(cx.rng()));
        let request = request.priority(customer.priority).patience(patience);
        station.machines.request(request, cx).map(drop)
    }

    fn warm_up_time(&self) -> f64 {
        200.0
    }

    fn end(&self) -> Option<f64> {
        Some(2500.0)
    }

    fn finish(&self, station: &Station, cx: &mut Context<Self>) -> Result<()> {
        for (priority, wait) in station.waits.iter().enumerate() {
            cx.publish(&format!("wait.{priority}"), wait)?;
        }
        cx.publish("created", &station.created)?;
        cx.publish("sojourn", &station.sojourn)?;
        station.machines.publish("machines", cx)
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Shop>()
}

#[test]
fn no_customer_is_lost() -> Result<()> {
    let shop = peekwarp::Simulation::new(Shop::default());
    let outcome = shop.warm_up(0.0).end(30.0).run()?;
    let count = |name: &str| outcome.statistics()[name].count();
    let moved = count("machines.arrived") - count("created");
    assert_eq!(count("machines.served"), moved + count("sojourn"));
    assert!(count("machines.reneged") > 0 && count("machines.interrupted") > 0);
    Ok(())
}
