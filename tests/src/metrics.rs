//! Scraping an agent.

use std::{
    collections::BTreeMap,
    io::{Read, Write},
    net::TcpStream,
};

use xorfib_testbed::patience;

use crate::Switch;

/// What the agent's `--metrics` must be, within the switch's namespace.
pub const METRICS: &str = "127.0.0.1:9100";

impl Switch {
    /// The whole response to a request for `path`.
    pub fn http_get(&self, path: &str) -> String {
        let mut stream = self.bed.switch().run(|| TcpStream::connect(METRICS)).unwrap();
        stream.set_read_timeout(Some(patience())).unwrap();
        let request = format!("GET {path} HTTP/1.1\r\nHost: switch\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    /// Each sample's name with its labels, and its value.
    pub fn metrics(&self) -> BTreeMap<String, f64> {
        let response = self.http_get("/metrics");
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
        let lines = body.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let pairs = lines.map(|line| line.rsplit_once(' ').unwrap());
        pairs.map(|(name, value)| (name.to_owned(), value.parse().unwrap())).collect()
    }
}
