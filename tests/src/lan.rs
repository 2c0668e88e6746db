//! What hosts can see of whatever joins them.

use std::{collections::BTreeSet, fmt::Debug};

use xorfib_layout::Mac;
use xorfib_testbed::{Arrival, Bed, Frame, Namespace, host_mac, wait_for};

use crate::{Outcome, run};

/// The `index`th address of a group. Group 0 holds the hosts' own.
pub fn mac(group: u8, index: usize) -> Mac {
    Mac::from_u64(0x0200_0000_0000 | u64::from(group) << 32 | index as u64)
}

/// Waits until `look` gives `wanted`.
#[track_caller]
pub fn eventually<T, W>(wanted: W, mut look: impl FnMut() -> T)
where
    T: PartialEq<W> + Debug,
    W: Debug,
{
    let mut last = None;
    if wait_for("", || Ok((*last.insert(look()) == wanted).then_some(()))).is_err() {
        panic!("waited for {:.500}, and last saw {:.500}", debug(&wanted), debug(&last.unwrap()));
    }
}

fn debug(value: &impl Debug) -> String {
    format!("{value:?}")
}

/// Hosts around a switch or a Linux bridge.
pub struct Lan {
    /// The namespaces and files.
    pub bed: Bed,
}

impl Lan {
    /// The copies of one frame that host `from` sends.
    pub fn copies(&self, from: usize, frame: &[u8]) -> Vec<Arrival> {
        self.bed.sweep(from, &[frame.to_vec()]).unwrap().remove(0)
    }

    /// The hosts that get each of these frames, once for every copy.
    pub fn sweep(&self, from: usize, frames: impl IntoIterator<Item = Frame>) -> Vec<Vec<usize>> {
        let frames: Vec<_> = frames.into_iter().map(Frame::build).collect();
        let copies = self.bed.sweep(from, &frames).unwrap();
        copies.iter().map(|copies| copies.iter().map(|copy| copy.host).collect()).collect()
    }

    /// The hosts that get one frame.
    pub fn send(&self, from: usize, frame: Frame) -> Vec<usize> {
        self.sweep(from, [frame]).remove(0)
    }

    /// The hosts that get one frame from a host's own address to `to`.
    pub fn reach(&self, from: usize, to: Mac) -> Vec<usize> {
        self.send(from, Frame::new(to, host_mac(from)))
    }

    /// The distinct results of [`reach`](Self::reach) for many addresses.
    pub fn reach_all(&self, from: usize, to: impl IntoIterator<Item = Mac>) -> Vec<Vec<usize>> {
        let frames = to.into_iter().map(|to| Frame::new(to, host_mac(from)));
        self.sweep(from, frames).into_iter().collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Has `source` talk to itself on a host's link until it is learned there, which ends the
    /// flooding. Sources are learned in order, so all that spoke earlier have had their turn.
    #[track_caller]
    pub fn learn(&self, host: usize, source: Mac) {
        eventually([0; 0], || self.send(host, Frame::new(source, source)));
    }

    /// [`learn`](Self::learn)s every host's own address.
    pub fn learn_hosts(&self) {
        self.bed.hosts().for_each(|host| self.learn(host, host_mac(host)));
    }

    /// Runs a command line beside the ports.
    #[track_caller]
    pub fn try_run(&self, line: &str) -> Outcome {
        let (program, words) = line.split_once(' ').unwrap();
        let mut command = self.bed.switch().command(program);
        command.args(words.split_whitespace());
        run(command)
    }

    /// [`try_run`](Self::try_run), for the output of one that must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.try_run(line).success()
    }

    /// Runs `ip` beside the ports.
    #[track_caller]
    pub fn ip(&self, words: &str) -> String {
        ip(self.bed.switch(), words)
    }

    /// Runs `ip` on a host.
    #[track_caller]
    pub fn host_ip(&self, host: usize, words: &str) -> String {
        ip(&self.bed.host(host).namespace, words)
    }
}

#[track_caller]
fn ip(namespace: &Namespace, words: &str) -> String {
    let mut command = namespace.command("ip");
    command.args(words.split_whitespace());
    run(command).success()
}
