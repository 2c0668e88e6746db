//! The simulator, and a switch that drives it.

pub mod rig;
pub mod taps;

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use serde_json::Value;
use tempfile::TempDir;
use xorfib_layout::{Mac, PortId};
use xorfib_nic::sim::{Client, Mark};
use xorfib_testbed::{BIN_DIR_VARIABLE, Frame, Process, Signal, wait_for};
use xorfib_tests::{Hook, Switch, eventually, on_one_hook, skip};

/// Outside `scripts/test`, which builds everything first, it is brought up to date if it can be.
static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fpga");
    if env::var_os(BIN_DIR_VARIABLE).is_none()
        && Command::new("verilator").arg("--version").output().is_ok()
    {
        let built = Command::new("make").arg("sim").current_dir(&folder).output().unwrap();
        assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    }
    folder.join("build/xorfib-sim")
});

/// A place for a simulator, and the one that may be running there.
pub struct Sim {
    process: Option<Process>,
    folder: TempDir,
}

impl Sim {
    /// `None` if the test is skipped.
    pub fn stopped() -> Option<Self> {
        if !PROGRAM.exists() {
            skip("there is no simulator; install Verilator and run `make -C fpga sim`");
            return None;
        }
        Some(Self { process: None, folder: TempDir::new().unwrap() })
    }

    pub fn running() -> Option<Self> {
        let mut sim = Self::stopped()?;
        sim.start();
        Some(sim)
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("nic")
    }

    /// What `--fpga` takes.
    pub fn target(&self) -> String {
        format!("unix:{}", self.socket().display())
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&*PROGRAM);
        command.arg("--socket").arg(self.socket());
        command
    }

    pub fn start(&mut self) {
        self.start_with("");
    }

    pub fn start_with(&mut self, options: &str) {
        let mut command = self.command();
        command.args(options.split_whitespace());
        self.process = Some(Process::spawn(command).unwrap());
        wait_for("the simulator", || Ok(Client::connect(self.socket()).ok())).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) {
        self.process.take().unwrap().stop(signal).unwrap();
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.as_mut().unwrap().signal(signal).unwrap();
    }

    pub fn client(&self) -> Client {
        Client::connect(self.socket()).unwrap()
    }

    /// The mark of a frame that reaches only the NIC, from a host's port.
    pub fn send(&self, host: usize, frame: Frame) -> Mark {
        self.client().inject(port_of(host), &frame.build()).unwrap()
    }

    /// The mark of a frame for `to` from host 1, whose source is [`ASKER`].
    pub fn reach(&self, to: Mac) -> Mark {
        self.send(1, Frame::new(to, ASKER))
    }
}

pub const ASKER: Mac = Mac::from_u64(0x02ff_0000_0001);

/// Ports are numbered from zero in the order that they were added, and hosts from one.
pub fn port_of(host: usize) -> PortId {
    PortId(host as u16 - 1)
}

pub fn forward_to(host: usize) -> Mark {
    Mark::Forward(port_of(host), None)
}

/// Runs `test` on a switch of three hosts whose NIC is in sync, and verifies both afterwards.
pub fn with_nic(options: &str, test: impl FnOnce(&mut Switch, &mut Sim)) {
    let Some(mut sim) = Sim::running() else { return };
    on_one_hook(Hook::Tc, 3, &format!("--fpga {} {options}", sim.target()), |switch| {
        await_sync(switch);
        test(switch, &mut sim);
    });
}

/// The NIC's part of `fibctl status`.
pub fn nic_status(switch: &Switch) -> Value {
    switch.json("status")["fpga"].take()
}

#[track_caller]
pub fn await_sync(switch: &Switch) {
    eventually("in sync", || match nic_status(switch) {
        status if status["in_sync"] == true => "in sync".into(),
        status => status.to_string(),
    });
}

/// Waits until the NIC is out of sync for a reason that has these words, and gives the reason.
#[track_caller]
pub fn await_problem(switch: &Switch, words: &str) -> String {
    let mut problem = String::new();
    eventually(words, || {
        let status = nic_status(switch);
        problem = status["problem"].as_str().unwrap_or_default().to_owned();
        let found = status["in_sync"] == false && problem.contains(words);
        if found { words.to_owned() } else { status.to_string() }
    });
    problem
}
