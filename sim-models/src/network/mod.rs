//! A packet-level interconnect: a dragonfly or a fat tree, with virtual channels and credits.
//!
//! The objects are the terminals, and then the routers. Times are whole nanoseconds.

mod dragonfly;
mod fat_tree;
mod link;
mod parameters;
mod pattern;
mod port;
mod results;
mod router;
mod terminal;
mod topology;

use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

pub use self::parameters::Network;
pub use self::pattern::Pattern;
use self::port::{Channel, Packet, Port};
use self::results::Results;
use self::router::Router;
use self::terminal::Terminal;
pub use self::topology::{Routing, Topology};

/// A terminal or a router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node(Role);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Role {
    Terminal(Terminal),
    Router(Router),
}

impl Node {
    fn ports(&self) -> &[Port] {
        match &self.0 {
            Role::Terminal(terminal) => std::slice::from_ref(&terminal.port),
            Role::Router(router) => &router.ports,
        }
    }

    fn port_mut(&mut self, port: u16) -> &mut Port {
        match &mut self.0 {
            Role::Terminal(terminal) => &mut terminal.port,
            Role::Router(router) => &mut router.ports[usize::from(port)],
        }
    }
}

/// What happens at a terminal or a router.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Event(Step);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Step {
    /// A terminal makes its next packet.
    Create,
    /// A packet is in the buffer of this input, and ready to go on.
    Arrive(Channel, Packet),
    /// The buffer at the far end of this output has room for one more packet.
    Credit(Channel),
    /// The last byte of a packet has left this port.
    Sent(u16),
}

impl Model for Network {
    type State = Node;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.shape().terminals() + self.shape().routers()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Node> {
        Ok(Node(match cx.id().checked_sub(self.shape().terminals()) {
            None => Role::Terminal(Terminal::start(self, cx)?),
            Some(number) => Role::Router(Router::new(self, number)),
        }))
    }

    fn handle(&self, node: &mut Node, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match (event.0, &mut node.0) {
            (Step::Create, Role::Terminal(terminal)) => terminal.create(self, cx),
            (Step::Create, Role::Router(_)) => unreachable!("only terminals make packets"),
            (Step::Arrive(input, packet), Role::Terminal(terminal)) => {
                terminal.receive(self, input, packet, cx)
            }
            (Step::Arrive(input, packet), Role::Router(router)) => {
                router.receive(self, input, packet, cx)
            }
            (Step::Credit(output), _) => node.port_mut(output.port).take_credit(output.vc, cx),
            (Step::Sent(port), _) => {
                if let Some(input) = node.port_mut(port).finish_sending(cx)? {
                    node.port_mut(input.port).return_credit(input.vc, cx)?;
                }
                Ok(())
            }
        }
    }

    fn results(&self, nodes: &[Node]) -> impl Serialize {
        Results::of(self, nodes)
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.check()?;
        let shape = self.shape();
        // A terminal's port, and no more than a router's: the top of a fat tree has the fewest.
        let each_router = shape.ports(shape.routers() - 1);
        let ports =
            u64::from(shape.terminals()) + u64::from(shape.routers()) * u64::from(each_router);
        setup.expect_bytes(ports * Port::bytes(shape.virtual_channels()))?;
        setup.expect_events::<Self>(shape.terminals().into())
    }

    fn end(&self) -> Option<f64> {
        Some(80_000.0)
    }

    fn about() -> &'static str {
        "Packets in a dragonfly or a fat tree, with virtual channels and credits"
    }

    fn parameters() -> Vec<Parameter> {
        parameters::listing()
    }
}
