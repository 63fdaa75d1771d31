//! Clubs whose members have scattered ids. Now and then a member thinks, reads one other's opinion, and lends
//! some money to another.

use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Clubs {
    clubs: u32,
    size: u32,
    /// The chance that an access goes to anybody, and not to the member's club.
    outside: f64,
    /// The random numbers that a member draws to think. 1,000 take about 2 µs.
    work: u32,
    /// How often it then reads and writes.
    visits: u32,
    /// Club by club, and each member's place in that list.
    #[serde(skip)]
    members: Vec<u32>,
    #[serde(skip)]
    places: Vec<u32>,
}

impl Default for Clubs {
    fn default() -> Self {
        Self {
            clubs: 128,
            size: 8,
            outside: 0.0,
            work: 1000,
            visits: 1,
            members: Vec::new(),
            places: Vec::new(),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    opinion: f64,
    money: f64,
}

impl Clubs {
    fn pick(&self, cx: &mut Context<Self>) -> u32 {
        let circle = if cx.rng().uniform() < self.outside {
            cx.objects()
        } else {
            self.size
        };
        let place = self.places[cx.id() as usize];
        self.members
            [(place / circle * circle + (place + 1 + cx.rng().below(circle - 1)) % circle) as usize]
    }
}

impl Model for Clubs {
    type State = Member;
    type Event = ();
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        self.members.len() as u32
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let members = self
            .clubs
            .checked_mul(self.size)
            .filter(|members| self.size >= 2 && *members <= 1 << 24);
        self.members = (0..members
            .ok_or_else(|| Error::new("a club needs two members, and all may have 16 million"))?)
            .collect();
        for last in 1..self.objects() {
            self.members
                .swap(last as usize, setup.rng().below(last + 1) as usize);
        }
        self.places = (0..self.objects()).collect();
        self.places
            .sort_by_key(|place| self.members[*place as usize]);
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Member> {
        let delay = cx.rng().exponential(1.0);
        cx.send(cx.id(), delay, ())?;
        Ok(Member {
            opinion: cx.rng().uniform(),
            money: 100.0,
        })
    }

    fn handle(&self, member: &mut Member, (): &(), cx: &mut Context<Self>) -> Result<()> {
        for _ in 0..self.work {
            member.opinion += 0.001 * (cx.rng().uniform() - member.opinion);
        }
        for _ in 0..self.visits {
            let (adviser, debtor) = (self.pick(cx), self.pick(cx));
            let loan = member.money * 0.1 * cx.read(adviser, |other| other.opinion)?;
            cx.write(debtor, |other| other.money += loan)?;
            member.money -= loan;
        }
        let delay = cx.rng().exponential(1.0);
        cx.send(cx.id(), delay, ()).map(drop)
    }

    fn end(&self) -> Option<f64> {
        Some(1000.0)
    }

    fn results(&self, members: &[Member]) -> impl Serialize {
        members
            .iter()
            .map(|member| member.money)
            .fold(0.0, f64::max)
    }
}
