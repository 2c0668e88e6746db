//! The command line, the configuration file and the defaults, put together.

use std::{
    collections::HashSet,
    fs::File,
    io::Read,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, de::IgnoredAny};
use toml::Spanned;
use xorfib::Config;
use xorfib_core::{Sizing, record::Declaration};
use xorfib_datapath::MAX_TABLE_BYTES;
use xorfib_nic::Target;
use xorfib_protocol::{DEFAULT_NAME, Hook, default_socket};

use crate::options::{FpgaPort, Options};

const MAX_FILE_BYTES: u64 = 16 << 20;

pub struct Settings {
    pub name: String,
    pub ports: Vec<Declaration>,
    pub hook: Hook,
    pub vlan_aware: bool,
    pub ageing_seconds: u32,
    /// With `--stp`, its priority.
    pub stp_priority: Option<u16>,
    pub group_fwd_mask: u16,
    pub sizing: Sizing,
    pub socket: PathBuf,
    pub state_dir: PathBuf,
    pub pin_dir: PathBuf,
    pub host_interface: Option<String>,
    pub metrics: Option<SocketAddr>,
    pub fpga: Option<Target>,
    pub fpga_ports: Vec<FpgaPort>,
    pub bridge: Option<String>,
    pub bypass_firewall: bool,
    pub trace: bool,
}

impl Settings {
    pub fn new(given: Options) -> Result<Self> {
        let file = match &given.config {
            Some(path) => {
                read(path, given.vlan_aware).with_context(|| path.display().to_string())?
            }
            None => Options::default(),
        };
        let name = given.name.or(file.name).map_or(DEFAULT_NAME.into(), |name| name.0);
        let within = |parent: &str| Path::new(parent).join(&name);
        let (stp, stp_priority) = (given.stp || file.stp, given.stp_priority.or(file.stp_priority));
        ensure!(stp || stp_priority.is_none(), "--stp-priority applies only with --stp");
        let settings = Self {
            ports: [file.port, given.port].concat(),
            hook: given.hook.or(file.hook).unwrap_or(Hook::Auto),
            vlan_aware: given.vlan_aware || file.vlan_aware,
            ageing_seconds: given.ageing.or(file.ageing).unwrap_or(300),
            stp_priority: stp.then_some(stp_priority.unwrap_or(32_768)),
            group_fwd_mask: given.group_fwd_mask.or(file.group_fwd_mask).map_or(0, |mask| mask.0),
            sizing: Sizing::new(
                MAX_TABLE_BYTES,
                given.cell_bits.or(file.cell_bits).map_or(32, |bits| bits.0),
                (given.cells_per_key.or(file.cells_per_key))
                    .map_or(Config::DEFAULT_CELLS_PER_KEY, |ratio| ratio.0),
                given.capacity.or(file.capacity).map(|count| count.0),
                given.max_entries.or(file.max_entries).map(|count| count.0),
            )?,
            socket: given.socket.or(file.socket).unwrap_or(default_socket(&name)),
            state_dir: given.state_dir.or(file.state_dir).unwrap_or(within("/var/lib/xorfib")),
            pin_dir: given.pin_dir.or(file.pin_dir).unwrap_or(within("/sys/fs/bpf/xorfib")),
            host_interface: given.host_interface.or(file.host_interface),
            metrics: given.metrics.or(file.metrics),
            fpga: given.fpga.or(file.fpga),
            fpga_ports: if given.fpga_port.is_empty() { file.fpga_port } else { given.fpga_port },
            bridge: given.bridge.or(file.bridge),
            bypass_firewall: given.bypass_firewall || file.bypass_firewall,
            trace: given.trace || file.trace,
            name,
        };
        settings.check()?;
        Ok(settings)
    }

    fn check(&self) -> Result<()> {
        refuse_loop(self.host_interface.as_deref(), |name| {
            self.ports.iter().any(|port| port.name == name)
        })?;
        if let Some(bridge) = &self.bridge {
            ensure!(
                self.ports.is_empty() && self.host_interface.is_none(),
                "--bridge follows the ports of {bridge}; leave out --port and --host-interface"
            );
            ensure!(
                self.stp_priority.is_none() && self.group_fwd_mask == 0,
                "--bridge follows the settings of {bridge}; leave out --stp and --group-fwd-mask, \
                 and set its stp_state and group_fwd_mask with `ip link`"
            );
        } else if self.bypass_firewall {
            bail!("--bypass-firewall applies only with --bridge");
        }
        for (index, port) in self.fpga_ports.iter().enumerate() {
            ensure!(self.fpga.is_some(), "--fpga-port applies only with --fpga");
            let clashes = |other: &&FpgaPort| (other.name == port.name) != (other.at == port.at);
            if let Some(other) = self.fpga_ports[..index].iter().find(clashes) {
                bail!("--fpga-port {other} and {port}: each of the card's ports is one interface");
            }
        }
        Ok(())
    }
}

/// Both ends of the host's pair on one switch would send every broadcast round for ever.
pub fn refuse_loop(host: Option<&str>, is_called: impl Fn(&str) -> bool) -> Result<()> {
    match host.filter(|name| is_called(name)) {
        Some(name) => bail!("{name} is the host interface; as a port too, it would make a loop"),
        None => Ok(()),
    }
}

/// `vlan_aware` is what the command line says.
fn read(path: &Path, vlan_aware: bool) -> Result<Options> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "it is over {MAX_FILE_BYTES} bytes long");
    parse(&decode(&bytes), vlan_aware)
}

/// Windows editors save UTF-16, or comments in a legacy code page.
fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

fn parse(text: &str, vlan_aware: bool) -> Result<Options> {
    /// Where in the text each port is.
    #[derive(Deserialize)]
    struct Places {
        #[serde(default)]
        port: Vec<Spanned<IgnoredAny>>,
    }

    let line = |at: usize| text.bytes().take(at).filter(|&byte| byte == b'\n').count() + 1;
    let options: Options = toml::from_str(text).map_err(|error| {
        let message = error.message().replace(char::is_control, " ");
        anyhow!("line {}: {message}", line(error.span().map_or(0, |span| span.start)))
    })?;
    let mut names = HashSet::new();
    for (port, place) in options.port.iter().zip(toml::from_str::<Places>(text)?.port) {
        let mistake = if !names.insert(&port.name) {
            "is there twice; merge the two"
        } else if port.has_vlans() && !vlan_aware && !options.vlan_aware {
            "has VLANs, which need `vlan-aware = true`"
        } else {
            continue;
        };
        bail!("line {}: port {} {mistake}", line(place.span().start), port.name.escape_debug());
    }
    Ok(options)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_port_is_refused_with_its_line() {
        let error = parse("[[port]]\nname = 'a'\n\n[[port]]\nname = 'a'\n", false).unwrap_err();
        assert!(error.to_string().starts_with("line 4: port a"), "{error}");
    }

    #[test]
    fn vlans_on_a_switch_without_them_are_refused_with_the_ports_line() {
        let text = "#[[port]]\n[[port]]\nname = 'a'\n[[ port ]]\nname = 'b'\npvid = 2\n";
        let error = parse(text, false).unwrap_err();
        assert!(error.to_string().starts_with("line 4: port b has VLANs"), "{error}");
        assert!(parse(text, true).is_ok());
    }

    #[test]
    fn ports_may_be_a_list_of_names() {
        let ports = parse("port = ['a', { name = 'b', hook = 'tc' }]", false).unwrap().port;
        assert_eq!(ports, [Declaration::named("a", None), Declaration::named("b", Some(Hook::Tc))]);
    }

    #[test]
    fn utf_16_reads_as_utf_8_does() {
        let units = "\u{feff}ageing = 5".encode_utf16();
        let bytes: Vec<_> = units.flat_map(u16::to_le_bytes).collect();
        assert_eq!(parse(&decode(&bytes), false).unwrap().ageing, Some(5));
    }
}
