//! `bench poll`: the polling microbenchmark, between two nodes.

use clap::Args;
use peekwarp::Cluster;
use peekwarp::cli::{self, Error, Nodes};
use peekwarp::driver::{Latency, Node, Options, Peek, Polling, measure_polling};

#[derive(Debug, Args)]
#[command(
    mut_arg("backend", |arg| arg.help("The wire between the cards [default: emulated]")),
    after_help = "Examples:\n  peekwarp bench poll --backend udp\n  \
                  mpirun -n 2 peekwarp bench poll --backend mpi --json"
)]
pub struct Poll {
    /// Print one JSON object instead of the table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    nodes: Nodes,
}

impl Poll {
    pub fn run(self) -> Result<(), Error> {
        let card = if self.nodes.has_real_card() {
            "a Myrinet"
        } else {
            "an emulated"
        };
        let peek = self.nodes.peek();
        self.nodes.run(|cluster| match measure(cluster, peek)? {
            Some(polling) if self.json => {
                cli::print(serde_json::to_string(&polling).map_err(Error::failed)? + "\n")
            }
            Some(polling) => cli::print(table(&polling, card)),
            None => Ok(()),
        })
    }
}

fn measure(cluster: Cluster, peek: Peek) -> Result<Option<Polling>, Error> {
    if cluster.nodes() < 2 {
        return Err(Error::input(
            "polling is measured between two nodes, and there is only one",
        ));
    }
    let options = Options::new().peek(peek).agree("work", "bench poll");
    let (node, mut ports) = Node::open(cluster, &options)?;
    let polling =
        measure_polling(&node, &mut ports[0]).inspect_err(|why| node.abort(&why.to_string()))?;
    node.close(ports)?;
    Ok(polling)
}

fn table(polling: &Polling, card: &str) -> String {
    let cost = |name: &str, ns: f64| format!("{name:<28}{ns:>9.1} ns\n");
    let rival = |name: &str, ns: f64| {
        format!(
            "{name:<28}{ns:>9.1} ns  {:.0} checks\n",
            ns / polling.check_ns
        )
    };
    let delay = |name: &str,
                 Latency {
                     median_ns, p99_ns, ..
                 }| {
        format!(
            "{name:<28}{:>9.1} µs  99th percentile {:.1} µs\n",
            median_ns / 1e3,
            p99_ns / 1e3
        )
    };
    let peek = polling.peek.map(|peek| format!(", with the {peek}'s peek"));
    [
        format!("On {card} card{}:\n", peek.unwrap_or_default()),
        cost("a check", polling.check_ns),
        cost("a start and a stop", polling.start_stop_ns),
        cost("an empty poll", polling.empty_poll_ns),
        delay("a straggler's send to flag", polling.straggler_to_flag),
        delay("40 bytes, one way", polling.latency),
        "To compare:\n".to_owned(),
        rival("a non-blocking recv", polling.recv_ns),
        polling
            .iprobe_ns
            .map(|ns| rival("MPI_Iprobe", ns))
            .unwrap_or_default(),
    ]
    .concat()
}
