//! The start of a run: each node shows node 0 its terms, and node 0 welcomes all or none.

use std::collections::BTreeMap;
use std::thread;
use std::time::Instant;

use super::POLL_INTERVAL;
use crate::{Address, Error, ErrorKind, Kind, Options, Port, Result};

const HELLO: Kind = Kind::reserved(0);
const WELCOME: Kind = Kind::reserved(1);

type Terms = BTreeMap<String, String>;

/// A node that never comes is noticed by its missing heartbeat, which makes `port` fail.
pub fn join(
    port: &mut Port,
    nodes: u32,
    options: &Options,
    on_wait: &mut dyn FnMut() -> Result<()>,
) -> Result<()> {
    let mut terms = options.terms.clone();
    terms.insert("the number of nodes".into(), nodes.to_string());
    if !options.may_ports_differ {
        terms.insert(
            "the number of ports (workers)".into(),
            options.ports.to_string(),
        );
    }

    if port.address().machine != 0 {
        port.send(HELLO, Address::default(), &encode(&terms))?;
        while port.receive(WELCOME).is_none() {
            on_wait()?;
            thread::sleep(POLL_INTERVAL);
            // The welcome may come together with the abort of a node that was quick to fail.
            if let Err(error) = port.flush() {
                return port.receive(WELCOME).map(drop).ok_or(error);
            }
        }
        return Ok(());
    }

    let start = Instant::now();
    let mut refusal = None;
    let mut missing = nodes - 1;
    // A refusal waits a while for the rest, so that they too learn the reason.
    while missing > 0 && (refusal.is_none() || start.elapsed() < options.patience / 2) {
        if let Some(hello) = port.receive(HELLO) {
            missing -= 1;
            refusal = refusal.or_else(|| compare(&terms, hello.from.machine, &decode(hello.bytes)));
        } else {
            on_wait()?;
            thread::sleep(POLL_INTERVAL);
            port.poll()
                .map_err(|error| refusal.clone().unwrap_or(error))?;
        }
    }
    if let Some(refusal) = refusal {
        return Err(refusal);
    }
    for machine in 1..nodes {
        port.send(WELCOME, Address { machine, port: 0 }, &[])?;
    }
    port.flush()?;
    // The caller may not poll for a long time, and only polling moves the backlog.
    while port.backlog() > 0 {
        thread::yield_now();
        port.poll()?;
    }
    Ok(())
}

/// Names and values, each ended by a byte that UTF-8 never uses.
fn encode(terms: &Terms) -> Vec<u8> {
    let texts = terms.iter().flat_map(|(name, value)| [name, value]);
    texts.flat_map(|text| text.bytes().chain([0xFF])).collect()
}

fn decode(bytes: &[u8]) -> Terms {
    let mut texts = bytes
        .split(|&byte| byte == 0xFF)
        .map(String::from_utf8_lossy);
    std::iter::from_fn(|| Some((texts.next()?.into(), texts.next()?.into()))).collect()
}

fn compare(ours: &Terms, node: u32, theirs: &Terms) -> Option<Error> {
    let only_theirs = theirs.keys().filter(|name| !ours.contains_key(*name));
    let differences: Vec<String> = (ours.keys().chain(only_theirs))
        .map(|name| (name, ours.get(name), theirs.get(name)))
        .filter(|(_, ours, theirs)| ours != theirs)
        .take(4)
        .map(|(name, ours, theirs)| {
            let (ours, theirs) = (excerpt(ours, theirs), excerpt(theirs, ours));
            format!("{name}: node 0 has {ours} and node {node} has {theirs}")
        })
        .collect();
    let message = format!("the nodes differ in {}", differences.join("; and in "));
    (!differences.is_empty()).then(|| Error::new(ErrorKind::Refused, message))
}

/// `value`, or if it is long the part round its first difference from `other`.
fn excerpt(value: Option<&String>, other: Option<&String>) -> String {
    const SHOWN: usize = 80;
    let Some(value) = value else {
        return "none".into();
    };
    let other = other.map_or("", String::as_str);
    let same = value
        .chars()
        .zip(other.chars())
        .take_while(|(a, b)| a == b)
        .count();
    let length = value.chars().count();
    let skip = if length > SHOWN {
        same.saturating_sub(SHOWN / 2)
    } else {
        0
    };
    let shown: String = value.chars().skip(skip).take(SHOWN).collect();
    let dots = |cut| if cut { "..." } else { "" };
    format!("{}{shown}{}", dots(skip > 0), dots(skip + SHOWN < length))
}
