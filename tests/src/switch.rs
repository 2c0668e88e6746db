//! A real agent among hosts, driven through its commands.

use std::{
    collections::BTreeSet,
    ops::Deref,
    process::{Command, ExitStatus},
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
};

use serde_json::Value;
use xorfib_layout::Mac;
use xorfib_testbed::{Agent, Bed, Offloads, Signal, port_name};

use crate::{Lan, Outcome, can_run, run, run_with_input};

/// A user other than root, for [`Bed::run_agents_as`].
pub const OTHER_USER: u32 = 65534;

/// Where the ports attach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    /// tc, with the hosts' offloads as the kernel sets them.
    Tc,
    /// Native XDP, with the offloads that it needs of the hosts.
    Xdp,
}

impl Hook {
    /// As the commands spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tc => "tc",
            Self::Xdp => "xdp",
        }
    }

    /// What a host on such a port needs.
    pub fn offloads(self) -> Offloads {
        match self {
            Self::Tc => Offloads::Default,
            Self::Xdp => Offloads::ForXdp,
        }
    }
}

/// Runs `test` on a switch whose agent has these options and every host's port, and then checks
/// the agent's health. It is skipped without privileges.
pub fn on_one_hook(hook: Hook, hosts: usize, options: &str, test: impl FnOnce(&mut Switch)) {
    if let Some(mut switch) = Switch::stopped(hook, hosts) {
        switch.start(&format!("{} {options}", switch.port_options()));
        test(&mut switch);
        if switch.agent().is_some() {
            switch.ctl("verify").success();
        }
    }
}

/// [`on_one_hook`], for each hook.
pub fn on_both_hooks(hosts: usize, options: &str, test: impl Fn(&mut Switch)) {
    if can_run() {
        on_one_hook(Hook::Tc, hosts, options, &test);
        on_one_hook(Hook::Xdp, hosts, options, &test);
    }
}

/// [`on_both_hooks`], after a Linux bridge has shown that the test asks for a bridge's behaviour.
pub fn on_switch_and_bridge(hosts: usize, test: impl Fn(&mut Lan)) {
    if can_run() {
        println!("on a Linux bridge");
        let bed = Bed::with_hosts(hosts, Offloads::Default).unwrap();
        bed.bridge(bed.hosts()).unwrap();
        test(&mut Lan { bed });
        on_both_hooks(hosts, "", |switch| test(&mut switch.lan));
    }
}

/// One row of `fibctl show`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    /// The address.
    pub mac: Mac,
    /// Its VLAN.
    pub vlan: Option<u16>,
    /// The name of its port.
    pub port: String,
    /// Whether it is static.
    pub fixed: bool,
}

/// Lines for `fibctl import`, from addresses and the hosts that have them.
pub fn lines(entries: impl IntoIterator<Item = (Mac, usize)>) -> String {
    entries.into_iter().map(|(mac, host)| format!("{mac} dev p{host}\n")).collect()
}

/// Hosts, and an agent that may be running. A failing test prints the agents' logs.
pub struct Switch {
    agent: Mutex<Option<Agent>>,
    past_logs: Mutex<String>,
    /// The hosts.
    pub lan: Lan,
    /// The hook that the hosts were set up for.
    pub hook: Hook,
}

impl Switch {
    /// Hosts with no agent yet, or `None` if the test is skipped.
    pub fn stopped(hook: Hook, hosts: usize) -> Option<Self> {
        can_run().then(|| {
            println!("on the {} hook", hook.name());
            let lan = Lan { bed: Bed::with_hosts(hosts, hook.offloads()).unwrap() };
            Self { agent: Mutex::default(), past_logs: Mutex::default(), lan, hook }
        })
    }

    /// The options that name the hook and every host's port.
    pub fn port_options(&self) -> String {
        let ports = self.bed.hosts().map(|host| format!(" --port {}", port_name(host)));
        format!("--hook {}{}", self.hook.name(), ports.collect::<String>())
    }

    /// Starts the agent with just these options, and waits until it forwards.
    #[track_caller]
    pub fn start(&self, options: &str) {
        self.spawn(options);
        let ready = self.agent().as_mut().unwrap().await_ready(&self.bed);
        ready.unwrap();
    }

    /// Starts the agent without waiting for it.
    pub fn spawn(&self, options: &str) {
        let agent = Agent::spawn(&self.bed, self.fibd_command(options)).unwrap();
        assert!(self.agent().replace(agent).is_none(), "the last agent was not stopped");
    }

    /// Ends the agent, which must have been running.
    #[track_caller]
    pub fn stop(&self, signal: Signal) -> ExitStatus {
        let mut agent = self.agent().take().unwrap();
        let early = agent.process.ended().unwrap();
        let status = agent.process.stop(signal).unwrap();
        let log = agent.log();
        lock(&self.past_logs).push_str(&log);
        assert_eq!(early, None, "the agent had ended by itself");
        assert!(!log.contains("panicked"));
        status
    }

    /// Sends the agent a signal.
    pub fn signal(&self, signal: Signal) {
        self.agent().as_mut().unwrap().process.signal(signal).unwrap();
    }

    /// The agent's process ID.
    pub fn pid(&self) -> u32 {
        self.agent().as_ref().unwrap().process.id()
    }

    /// All that the agents have printed.
    pub fn log(&self) -> String {
        let present = self.agent().as_ref().map(Agent::log).unwrap_or_default();
        lock(&self.past_logs).clone() + &present
    }

    /// Runs a `fibd` that is to end by itself.
    #[track_caller]
    pub fn fibd(&self, options: &str) -> Outcome {
        run(self.fibd_command(options))
    }

    /// A `fibctl` command for this switch.
    pub fn ctl_command(&self, words: &str) -> Command {
        let mut command = self.bed.fibctl().unwrap();
        command.args(words.split_whitespace());
        command
    }

    /// Runs `fibctl`.
    #[track_caller]
    pub fn ctl(&self, words: &str) -> Outcome {
        run(self.ctl_command(words))
    }

    /// Runs a `fibctl` command that must succeed in silence.
    #[track_caller]
    pub fn change(&self, words: &str) {
        assert_eq!(self.ctl(words).success(), "");
    }

    /// Runs `fibctl -j`, which must succeed.
    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        self.ctl(&format!("-j {words}")).json()
    }

    /// Runs `fibctl import -` on this text, with further words.
    #[track_caller]
    pub fn import(&self, text: &str, words: &str) -> Outcome {
        run_with_input(self.ctl_command(&format!("import - {words}")), text.as_bytes())
    }

    /// Makes static entries of addresses and the hosts that have them.
    #[track_caller]
    pub fn load(&self, entries: impl IntoIterator<Item = (Mac, usize)>) {
        self.import(&lines(entries), "static").success();
    }

    /// What `fibctl show` lists, given these further words.
    #[track_caller]
    pub fn entries(&self, filter: &str) -> BTreeSet<Entry> {
        let entry = |row: &Value| Entry {
            mac: row["mac"].as_str().unwrap().parse().unwrap(),
            vlan: row.get("vlan").map(|vlan| vlan.as_u64().unwrap() as u16),
            port: row["ifname"].as_str().unwrap().to_owned(),
            fixed: row["state"] == "static",
        };
        self.json(&format!("show {filter}")).as_array().unwrap().iter().map(entry).collect()
    }

    /// A number from `fibctl status`.
    #[track_caller]
    pub fn status(&self, field: &str) -> u64 {
        self.json("status")[field].as_u64().unwrap()
    }

    /// A port's row of `fibctl port show`, or null.
    #[track_caller]
    pub fn port(&self, name: &str) -> Value {
        let ports = self.json("port show");
        let row = ports.as_array().unwrap().iter().find(|port| port["ifname"] == name);
        row.cloned().unwrap_or_default()
    }

    /// A port's notes, one to a line.
    #[track_caller]
    pub fn notes(&self, name: &str) -> String {
        let port = self.port(name);
        let notes = port["notes"].as_array().unwrap().iter();
        notes.map(|note| note.as_str().unwrap()).collect::<Vec<_>>().join("\n")
    }

    /// A `fibd` command for this switch.
    pub fn fibd_command(&self, options: &str) -> Command {
        let mut command = self.bed.fibd().unwrap();
        command.args(options.split_whitespace());
        command
    }

    fn agent(&self) -> MutexGuard<'_, Option<Agent>> {
        lock(&self.agent)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Deref for Switch {
    type Target = Lan;

    fn deref(&self) -> &Lan {
        &self.lan
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        let log = self.log();
        if thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            println!("the log ends:\n{}", lines[lines.len().saturating_sub(30)..].join("\n"));
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
