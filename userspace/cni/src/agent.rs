//! Asking the switch's agent.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use xorfib_protocol::{
    Client, Description, Error, NewPort, PortReport, Reply, Request, VlanReport,
};

use crate::{
    error::Code,
    keys::{invalid, unsupported},
    settings::Settings,
};

/// How long an agent may be away before the runtime is told to try again. systemd restarts one
/// within a second.
const RESTART: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(20);
/// How long to wait for an answer that the command can do without.
const BRIEFLY: Duration = Duration::from_secs(2);

pub struct Agent {
    socket: PathBuf,
}

impl Agent {
    pub fn at(socket: PathBuf) -> Self {
        Self { socket }
    }

    /// Describes the switch, unless it cannot do what `settings` ask.
    pub fn describe(&self, settings: &Settings) -> Result<Description> {
        let Some(Reply::Description(switch)) = self.ask(&Request::Describe)?.pop() else {
            return Err(Error::Malformed.into());
        };
        if let Some(bridge) = &switch.bridge {
            let why = format!("fibd accelerates {bridge}; use the `bridge` plugin with that");
            return Err(invalid("switch", why));
        }
        if let (Some(span), false) = (settings.vlans.first(), switch.vlan_aware) {
            let (key, id) = settings.vlan.map_or(("vlanTrunk", span.first), |id| ("vlan", id));
            return Err(unsupported(key, id, "start fibd with --vlan-aware"));
        }
        let key = if settings.is_default_gateway { "isDefaultGateway" } else { "isGateway" };
        ensure!(
            !settings.is_gateway || switch.host_interface.is_some(),
            unsupported(key, true, "start fibd with --host-interface")
        );
        Ok(switch)
    }

    pub fn put_port(&self, port: NewPort) -> Result<()> {
        self.ask(&Request::PutPort(Box::new(port))).map(drop).context("the switch took no port")
    }

    /// For a port whose interface was deleted. The agent removes it unasked, or when it next
    /// starts, so this only makes sure that a running one has done so.
    pub fn forget_port(&self, name: &str) {
        let _ = self.ask_once(&Request::DeletePort(name.into()), Some(BRIEFLY));
    }

    pub fn port(&self, name: &str) -> Result<Option<PortReport>> {
        Ok(self.ask(&Request::ShowPorts)?.into_iter().find_map(|reply| match reply {
            Reply::Port(port) if port.ifname == name => Some(*port),
            _ => None,
        }))
    }

    pub fn vlans(&self, name: &str) -> Result<Option<VlanReport>> {
        Ok(self.ask(&Request::ShowVlans)?.into_iter().find_map(|reply| match reply {
            Reply::Vlans(vlans) if vlans.ifname == name => Some(vlans),
            _ => None,
        }))
    }

    /// Every request of this plugin's can be repeated, so one that a restart cut short is.
    fn ask(&self, request: &Request) -> Result<Vec<Reply>> {
        let (start, socket) = (Instant::now(), self.socket.display());
        loop {
            let error = match self.ask_once(request, None) {
                Ok(replies) => return Ok(replies),
                Err(error) => error,
            };
            match &error {
                Error::Gone => {}
                Error::Refused(why) if why.starts_with("fibd is stopping") => {}
                Error::Refused(why) if why.ends_with("try again") => {
                    return Err(Code::TryAgain.error(why));
                }
                Error::Io(io) if Client::is_absence(io) => {}
                Error::Io(io) => return Err(anyhow!("cannot reach fibd on {socket}: {io}")),
                Error::Silent => return Err(Code::TryAgain.error(error.to_string())),
                _ => return Err(error.into()),
            }
            ensure!(
                start.elapsed() < RESTART,
                Code::TryAgain.error(format!(
                    "no fibd is listening on {socket}; start one, or name another with \"switch\""
                ))
            );
            thread::sleep(RETRY);
        }
    }

    fn ask_once(&self, request: &Request, patience: Option<Duration>) -> Result<Vec<Reply>, Error> {
        let mut client = Client::connect(&self.socket)?;
        if let Some(patience) = patience {
            client.set_patience(patience)?;
        }
        client.request(request)?;
        std::iter::from_fn(|| client.reply().transpose()).collect()
    }
}
