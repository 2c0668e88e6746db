//! The tests' stand-in for a container runtime.

use std::{
    fs,
    ops::Deref,
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::PermissionsExt,
    },
    process::{self, Command},
};

use serde_json::{Value, json};
use xorfib_testbed::{CONTROL_SOCKET, Host, Namespace, program};
use xorfib_tests::{Hook, Outcome, Switch, run, run_with_input};

pub const OPTIONS: &str = "--host-interface xf0";

pub struct Container {
    pub id: String,
    pub host: Host,
}

impl Container {
    pub fn new(id: &str) -> Self {
        let host = Host { namespace: Namespace::new().unwrap(), interface: "eth0".into() };
        Self { id: id.into(), host }
    }

    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.host.namespace.as_fd().as_raw_fd())
    }

    /// Runs a command line inside, which must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let (program, words) = line.split_once(' ').unwrap();
        let mut command = self.host.namespace.command(program);
        command.args(words.split_whitespace());
        run(command).success()
    }

    #[track_caller]
    pub fn ping(&self, address: &str) {
        self.run(&format!("ping -c 1 -w 30 {address}"));
    }
}

pub struct Runtime(pub Switch);

impl Runtime {
    /// A running switch with these options, or `None` if the test is skipped.
    pub fn start(options: &str) -> Option<Self> {
        let switch = Switch::stopped(Hook::Tc, 0)?;
        switch.start(options);
        Some(Self(switch))
    }

    /// A network with a gateway and NAT, and with `changes` laid over that.
    pub fn network(&self, changes: Value) -> Value {
        let mut network = json!({
            "cniVersion": "1.0.0", "name": "net", "type": "xorfib-cni", "socket": CONTROL_SOCKET,
            "isDefaultGateway": true, "ipMasq": true,
            "ipam": {"type": "host-local", "subnet": "192.0.2.0/24"},
        });
        network.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        if network["ipam"].is_object() {
            network["ipam"]["dataDir"] = json!(self.bed.path("leases"));
        }
        network
    }

    /// Installs a shell script as an IPAM plugin.
    pub fn install(&self, name: &str, script: &str) {
        // Written by another process, or a child that is being forked could hold it open.
        let mut tee = Command::new("tee");
        tee.arg(self.bed.path(name));
        run_with_input(tee, format!("#!/bin/sh\n{script}\n").as_bytes()).success();
        fs::set_permissions(self.bed.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub fn command(&self, verb: &str, container: Option<&Container>) -> Command {
        let mut command = self.bed.command(program("xorfib-cni").unwrap());
        let plugins = format!("/usr/lib/cni:{}", self.bed.path("").display());
        command.env("CNI_COMMAND", verb).env("CNI_PATH", plugins);
        if let Some(container) = container {
            command.env("CNI_CONTAINERID", &container.id).env("CNI_NETNS", container.path());
            command.env("CNI_IFNAME", &container.host.interface);
        }
        command
    }

    #[track_caller]
    pub fn call(&self, verb: &str, container: Option<&Container>, network: &Value) -> Outcome {
        run_with_input(self.command(verb, container), network.to_string().as_bytes())
    }

    /// Adds a new container, and gives the result too.
    #[track_caller]
    pub fn add(&self, id: &str, network: &Value) -> (Container, Value) {
        let container = Container::new(id);
        let result = self.call("ADD", Some(&container), network).json();
        (container, result)
    }

    #[track_caller]
    pub fn delete(&self, container: &Container, network: &Value) {
        assert_eq!(self.call("DEL", Some(container), network).success(), "");
    }

    #[track_caller]
    pub fn check(&self, container: &Container, network: &Value, result: &Value) -> Outcome {
        let mut network = network.clone();
        network["prevResult"] = result.clone();
        self.call("CHECK", Some(container), &network)
    }

    /// How many veths, ports, static entries, leases and rules the containers have.
    #[track_caller]
    pub fn holdings(&self) -> [usize; 5] {
        let ports = self.json("port show");
        let is_containers = |port: &&Value| port["ifname"].as_str().unwrap().starts_with("veth");
        let networks = fs::read_dir(self.bed.path("leases")).into_iter().flatten();
        let files = networks.flat_map(|network| fs::read_dir(network.unwrap().path()).unwrap());
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        [
            self.ip("-o link").matches(": veth").count(),
            ports.as_array().unwrap().iter().filter(is_containers).count(),
            self.status("static_entries") as usize,
            names.filter(|name| name.parse::<std::net::IpAddr>().is_ok()).count(),
            self.run("nft list ruleset").matches("masquerade").count(),
        ]
    }
}

impl Deref for Runtime {
    type Target = Switch;

    fn deref(&self) -> &Switch {
        &self.0
    }
}

/// The name of the port in an ADD's result.
pub fn port_of(result: &Value) -> &str {
    let interfaces = result["interfaces"].as_array().unwrap();
    interfaces[interfaces.len() - 2]["name"].as_str().unwrap()
}

/// Asserts an error object with this code, whose message has `words`.
#[track_caller]
pub fn assert_error(outcome: Outcome, code: u32, words: &str) {
    assert_eq!(outcome.code, Some(1), "{outcome:?}");
    let error: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let is_right = error["code"] == code && error["msg"].as_str().unwrap().contains(words);
    assert!(is_right && error["cniVersion"].is_string(), "{error} is not {code}, {words:?}");
}
