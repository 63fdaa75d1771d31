//! Stepped cards on one thread and a virtual clock, so that a race is a short script.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{Link, Options, Port, Result, SteppedCard, Wire};

#[derive(Default)]
pub struct Switch {
    pub now: Duration,
    pub latency: Duration,
    /// For each node, its packets and when they arrive.
    pub queues: Vec<VecDeque<(Duration, Vec<u8>)>>,
}

struct Cable {
    switch: Arc<Mutex<Switch>>,
    rank: usize,
}

impl Wire for Cable {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        let mut switch = self.switch.lock().unwrap();
        let arrival = switch.now + switch.latency;
        switch.queues[to as usize].push_back((arrival, packet.to_vec()));
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        let Switch { now, queues, .. } = &mut *self.switch.lock().unwrap();
        let packet = queues[self.rank].pop_front_if(|(arrival, _)| arrival <= now);
        Ok(packet.map(|(_, packet)| {
            buffer[..packet.len()].copy_from_slice(&packet);
            packet.len()
        }))
    }
}

/// The native program on a board whose transfers take time, and so overlap.
#[derive(Default)]
pub struct SlowDma(NativeProcessor);

impl Processor for SlowDma {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        board.set_latency(3);
        self.0.run(board)
    }
}

pub struct Network {
    switch: Arc<Mutex<Switch>>,
    pub cards: Vec<SteppedCard>,
    /// By node, then port.
    pub ports: Vec<Vec<Port>>,
}

impl Network {
    pub const STEP: Duration = Duration::from_micros(50);

    pub fn new(nodes: u32, options: &Options) -> Self {
        Self::with(nodes, options, |link| link)
    }

    pub fn with(nodes: u32, options: &Options, adjust: impl Fn(Link) -> Link) -> Self {
        Self::some_of(nodes, 0..nodes, options, adjust)
    }

    /// A cluster of `nodes`, of which only `ranks` have cards.
    pub fn some_of(
        nodes: u32,
        ranks: impl IntoIterator<Item = u32>,
        options: &Options,
        adjust: impl Fn(Link) -> Link,
    ) -> Self {
        let queues = vec![VecDeque::new(); nodes as usize];
        let switch = Arc::new(Mutex::new(Switch {
            queues,
            ..Switch::default()
        }));
        let card = |rank| {
            let cable = Cable {
                switch: switch.clone(),
                rank: rank as usize,
            };
            let switch = switch.clone();
            let clock = move || switch.lock().unwrap().now;
            SteppedCard::new(adjust(Link::custom(rank, nodes, cable)), options, clock).unwrap()
        };
        let (cards, ports) = ranks.into_iter().map(card).unzip();
        Self {
            switch,
            cards,
            ports,
        }
    }

    pub fn switch(&self) -> MutexGuard<'_, Switch> {
        self.switch.lock().unwrap()
    }

    /// Lets a little time pass, in which every port flushes and every card runs.
    pub fn step(&mut self) {
        self.switch().now += Self::STEP;
        self.ports
            .iter_mut()
            .flatten()
            .for_each(|port| port.flush().unwrap());
        self.cards.iter().for_each(|card| card.step().unwrap());
    }

    pub fn run_until(&mut self, mut done: impl FnMut(&mut Self) -> bool) {
        let deadline = self.switch().now + Duration::from_secs(20);
        while !done(self) {
            assert!(self.switch().now < deadline, "no progress");
            self.step();
        }
    }
}
