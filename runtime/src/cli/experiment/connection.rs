//! Lines of JSON between two tasks, each signed with their secret. Nothing in them is hidden.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use hmac_sha256::HMAC;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// How soon a reader sees that it should give up.
const POLL: Duration = Duration::from_millis(50);
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Connection<'a> {
    stream: &'a TcpStream,
    secret: &'a str,
}

pub struct Receiver<'a> {
    lines: BufReader<&'a TcpStream>,
    connection: Connection<'a>,
}

impl<'a> Connection<'a> {
    pub fn new(stream: &'a TcpStream, secret: &'a str) -> io::Result<Self> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(POLL))?;
        stream.set_write_timeout(Some(SEND_TIMEOUT))?;
        Ok(Self { stream, secret })
    }

    pub fn receiver(self) -> Receiver<'a> {
        Receiver {
            lines: BufReader::new(self.stream),
            connection: self,
        }
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let text = serde_json::to_string(message)?;
        let line = format!("{} {text}\n", self.signature(&text));
        self.stream.write_all(line.as_bytes())
    }

    fn signature(&self, text: &str) -> String {
        let bytes = HMAC::mac(text, self.secret);
        bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

impl Receiver<'_> {
    /// The next message, of at most `limit` bytes. It waits for as long as it `goes_on`.
    pub fn receive<T: DeserializeOwned>(
        &mut self,
        limit: u64,
        goes_on: impl Fn() -> bool,
    ) -> io::Result<T> {
        let (mut line, mut lines) = (Vec::new(), (&mut self.lines).take(limit));
        while let Err(error) = lines.read_until(b'\n', &mut line) {
            if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) || !goes_on() {
                return Err(error);
            }
        }
        let line = str::from_utf8(&line)
            .ok()
            .and_then(|line| line.strip_suffix('\n'));
        let (signature, text) = line
            .and_then(|line| line.split_once(' '))
            .ok_or(ErrorKind::UnexpectedEof)?;
        // Signed once more, so that the time of the comparison tells nothing.
        let sign = |text: &str| self.connection.signature(text);
        match sign(signature) == sign(&sign(text)) {
            true => Ok(serde_json::from_str(text)?),
            false => Err(io::Error::other("a message has the wrong signature")),
        }
    }
}
