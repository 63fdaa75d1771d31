//! What the lines of a peers file say, before any name is looked up.

use crate::plan::MAX_NODES;
use crate::wire::sites::{MAX_GATEWAYS, SiteSize, Sites};
use crate::{Error, Result, text};

const VERSION: u32 = 2;
const LONGEST_NAME: usize = 60;

/// Some text of a file, and the number of its line.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub number: usize,
    pub text: &'a str,
}

pub struct Listing<'a> {
    pub sites: Sites,
    /// By station, the address at which its own site reaches it.
    pub inside: Vec<Entry<'a>>,
    /// For each gateway, the address at which other sites reach it, if that is another.
    pub outside: Vec<Option<Entry<'a>>>,
}

impl<'a> Entry<'a> {
    pub fn refuse(&self, why: &str) -> Error {
        let (number, text) = (self.number, text::quote(self.text));
        Error::input(format!("line {number}: {text} {why}"))
    }

    pub fn port(&self) -> Result<u16> {
        let port = self.text.rsplit_once(':').map(|(_, port)| port.parse());
        match port {
            Some(Ok(port @ 1..)) if !self.text.contains(char::is_whitespace) => Ok(port),
            _ => Err(self.refuse("is not host:port, with a port from 1 to 65535")),
        }
    }

    fn words(&self) -> Vec<&'a str> {
        let is_gap = |c: char| c.is_whitespace() || c == '=';
        let words = self.text.split(is_gap);
        words.filter(|word| !word.is_empty()).collect()
    }

    fn version(&self) -> Result<Option<u32>> {
        let ["version", rest @ ..] = &self.words()[..] else {
            return Ok(None);
        };
        match rest.join(" ").parse() {
            Ok(version @ 1..=VERSION) => Ok(Some(version)),
            Ok(version @ 1..) => Err(self.refuse(&format!(
                "is too new: the file has version {version}, and this release reads up to {VERSION}"
            ))),
            _ => Err(self.refuse(&format!("is not `version {VERSION}`"))),
        }
    }
}

impl<'a> Listing<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let entries = text::lines(text).map(|(number, text)| Entry { number, text });
        let mut entries = entries.peekable();
        let version = entries.peek().map_or(Ok(None), Entry::version)?;
        entries.next_if(|_| version.is_some());

        let mut sites: Vec<(Entry, SiteSize)> = Vec::new();
        let (mut nodes, mut gateways, mut outside) = (Vec::new(), Vec::new(), Vec::new());
        for entry in entries {
            match entry.words()[..] {
                ["version", ..] => return Err(entry.refuse("must be the first line")),
                ["site" | "gateway", ..] if version < Some(2) => {
                    return Err(entry.refuse("needs `version 2` as the file's first line"));
                }
                ["site", ref name @ ..] => {
                    if let (None, Some(node)) = (sites.first(), nodes.first()) {
                        return Err(Entry::refuse(node, "comes before the first `site` line"));
                    }
                    sites.push((entry, new_site(entry, name, &sites)?));
                }
                ["gateway", ref addresses @ ..] => {
                    let Some((_, site)) = sites.last_mut() else {
                        return Err(entry.refuse("comes before the first `site` line"));
                    };
                    if gateways.len() == MAX_GATEWAYS as usize {
                        let why =
                            format!("is one more than the {MAX_GATEWAYS} that a run may have");
                        return Err(entry.refuse(&why));
                    }
                    let addresses = gateway_addresses(entry, addresses)?;
                    site.gateways += 1;
                    gateways.push(addresses.0);
                    outside.push(addresses.1);
                }
                _ => {
                    entry.port()?;
                    if let Some((_, site)) = sites.last_mut() {
                        site.nodes += 1;
                    }
                    nodes.push(entry);
                }
            }
        }
        let count = nodes.len();
        if !(1..=MAX_NODES as usize).contains(&count) {
            let problem = format!("expected 1 to {MAX_NODES} lines of host:port, found {count}");
            return Err(Error::input(problem));
        }
        check_sizes(&sites, !gateways.is_empty())?;
        let mut sizes: Vec<_> = sites.into_iter().map(|(_, size)| size).collect();
        if sizes.is_empty() {
            sizes.push(SiteSize {
                name: String::new(),
                nodes: count as u32,
                gateways: 0,
            });
        }
        Ok(Self {
            sites: Sites::new(sizes),
            inside: [nodes, gateways].concat(),
            outside,
        })
    }
}

fn new_site(entry: Entry, words: &[&str], earlier: &[(Entry, SiteSize)]) -> Result<SiteSize> {
    let is_plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    let name = match *words {
        [name] if name.len() <= LONGEST_NAME && name.chars().all(is_plain) => name,
        _ => {
            return Err(entry.refuse(&format!(
                "is not `site NAME`, with up to {LONGEST_NAME} letters, digits, `-`, `_` and `.`"
            )));
        }
    };
    // A site's ranks are consecutive, so it cannot be taken up again.
    if let Some((first, _)) = earlier.iter().find(|(_, site)| site.name == name) {
        let why = format!(
            "repeats line {}: list a site's nodes together",
            first.number
        );
        return Err(entry.refuse(&why));
    }
    Ok(SiteSize {
        name: name.into(),
        nodes: 0,
        gateways: 0,
    })
}

fn gateway_addresses<'a>(
    entry: Entry<'a>,
    words: &[&'a str],
) -> Result<(Entry<'a>, Option<Entry<'a>>)> {
    let part = |text| Entry { text, ..entry };
    let (inside, outside) = match *words {
        [only] => (part(only), None),
        [inside, outside] => (part(inside), Some(part(outside))),
        _ => return Err(entry.refuse("is not `gateway INSIDE:PORT [OUTSIDE:PORT]`")),
    };
    if inside.port()? != outside.unwrap_or(inside).port()? {
        return Err(entry.refuse("has two ports, and a gateway listens on one"));
    }
    Ok((inside, outside))
}

fn check_sizes(sites: &[(Entry, SiteSize)], has_gateways: bool) -> Result<()> {
    for (entry, site) in sites {
        return Err(entry.refuse(match (site.nodes, site.gateways) {
            (0, _) => "has no nodes",
            (_, 0) if has_gateways => "has no gateway: give one to every site, or to none",
            (_, 1..) if sites.len() == 1 => "has a gateway, but there is no other site",
            (nodes, gateways) if gateways > nodes => "has more gateways than nodes",
            _ => continue,
        }));
    }
    Ok(())
}
