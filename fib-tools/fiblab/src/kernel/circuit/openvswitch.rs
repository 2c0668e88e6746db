//! Open vSwitch as a peer: its user-space data path, on AF_XDP sockets.
//!
//! It gets one OpenFlow rule for each destination and checks no source. That spares it the flow
//! for each pair of addresses that its learning switch would need, so it is at its fastest.

use std::{fs, time::Duration};

use anyhow::{Result, ensure};
use xorfib_layout::Key;
use xorfib_testbed::{OpenVswitch, Signal, port_name};

use super::{
    cases::{VID, Wiring},
    cpus,
    peers::{Setup, Unavailable},
};

/// Its data path holds 200,000 flows. Past that it would consult its rules for most frames.
const MAX_ENTRIES: u32 = 100_000;
/// Long enough, for each entry, that the first frames to all have made their flows.
const PRIMING: Duration = Duration::from_micros(50);

pub struct Vswitch {
    daemons: OpenVswitch,
    /// The length of an untimed run that has yet to be made.
    priming: Option<Duration>,
}

impl Vswitch {
    pub fn start(setup: &Setup) -> Result<Self> {
        let Setup { bed, wiring, entries } = *setup;
        ensure!(entries <= MAX_ENTRIES, Unavailable("it is measured up to 100,000 entries"));
        let unavailable = |error: anyhow::Error| {
            error.context(Unavailable("it is not installed, or has no AF_XDP ports"))
        };
        // Its thread does all the work, the hosts' too, and not on the CPU of the one that times it.
        let cpu = cpus::spare();
        let mut settings = format!(
            "set bridge br0 fail_mode=secure -- set Open_vSwitch . other_config:max-idle=3600000 \
             other_config:pmd-cpu-mask={:x}{}",
            1 << (cpu % 4),
            "0".repeat(cpu / 4)
        );
        for host in bed.hosts() {
            let port = port_name(host);
            settings +=
                &format!(" -- add-port br0 {port} -- set interface {port} ofport_request={host}");
            if wiring.is_nic(host) {
                settings += " type=afxdp options:xdp-mode=native";
            }
        }
        setup.act_as_nics()?;
        let mut daemons = OpenVswitch::start(bed, &settings).map_err(unavailable)?;
        OpenVswitch::run(bed, "ovs-vsctl --timeout=1 wait-until interface p1 ofport=1")
            .map_err(unavailable)?;

        let rule = |(key, host): (Key, usize)| {
            let tagging = match wiring {
                Wiring::Vlan if wiring.is_trunk(host) => format!("mod_vlan_vid:{VID},"),
                Wiring::Vlan => "strip_vlan,".to_owned(),
                _ => String::new(),
            };
            format!("dl_dst={},actions={tagging}output:{host}\n", key.mac())
        };
        let file = bed.path("rules");
        fs::write(&file, setup.entries().map(rule).collect::<String>())?;
        OpenVswitch::run(bed, &format!("ovs-ofctl add-flows br0 {}", file.display()))?;
        daemons.switch.signal(Signal::SIGSTOP)?;
        Ok(Self { daemons, priming: Some(PRIMING * entries) })
    }

    /// It polls without rest, so it is stopped but for its own runs.
    pub fn while_awake(
        &mut self,
        mut run: impl FnMut(Duration) -> Result<f64>,
        time: Duration,
    ) -> Result<f64> {
        self.daemons.switch.signal(Signal::SIGCONT)?;
        self.priming.take().map(&mut run).transpose()?;
        let rate = run(time)?;
        self.daemons.switch.signal(Signal::SIGSTOP)?;
        Ok(rate)
    }
}
