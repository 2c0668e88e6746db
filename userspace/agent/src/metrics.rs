//! Prometheus text at `/metrics`.

use std::{future::pending, io::ErrorKind, net::SocketAddr, rc::Rc, time::Duration};

use anyhow::{Context, Result, ensure};
use prometheus::{
    Gauge, Histogram, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TEXT_FORMAT,
    TextEncoder,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
    time::{sleep, timeout},
};
use tracing::warn;
use xorfib_output::printable;
use xorfib_protocol::{PortReport, PortState, Status};

use crate::{agent::Agent, limiter::ConnectionLimiter, log, status};

const MAX_CLIENTS: usize = 16;
const BACKLOG: u32 = 128;
const MAX_REQUEST_BYTES: usize = 8192;
const CLIENT_TIME: Duration = Duration::from_secs(10);
/// Scrapes are served no faster than this, so that they cannot take a whole CPU.
const SPACING: Duration = Duration::from_millis(20);

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    let is_service = std::env::var_os("NOTIFY_SOCKET").is_some();
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        match socket.bind(address) {
            // At boot systemd starts the switch before any interface has its addresses.
            Err(error) if error.kind() == ErrorKind::AddrNotAvailable && is_service => {
                warn!(%address, "no interface has the address of --metrics yet");
                rustix::net::sockopt::set_ip_freebind(&socket, true)?;
                socket.bind(address)?;
            }
            outcome => outcome?,
        }
        socket.listen(BACKLOG)
    };
    listen().with_context(|| format!("--metrics {address}: cannot listen there"))
}

pub async fn serve(agent: &Rc<Agent>, listener: Option<TcpListener>) -> Result<()> {
    let Some(listener) = listener else { return pending().await };
    let mut limiter = ConnectionLimiter::new(MAX_CLIENTS);
    loop {
        if let Ok((stream, _)) = listener.accept().await {
            let (agent, permit) = (Rc::clone(agent), limiter.admit());
            tokio::task::spawn_local(async move {
                permit.hold(timeout(CLIENT_TIME, respond(&agent, stream))).await;
            });
        }
        sleep(SPACING).await;
    }
}

async fn respond(agent: &Agent, mut stream: TcpStream) -> Result<()> {
    let (mut bytes, mut len) = (vec![0; MAX_REQUEST_BYTES], 0);
    let (code, body) = loop {
        let read = stream.read(&mut bytes[len..]).await?;
        ensure!(read > 0, "the request is cut short or too long");
        len += read;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&bytes[..len]) {
            Ok(status) if status.is_partial() => {}
            Err(error) => break ("400 Bad Request", format!("{error}\n")),
            Ok(_) if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") => {
                break ("404 Not Found", "see /metrics\n".to_owned());
            }
            Ok(_) if request.method != Some("GET") => {
                break ("405 Method Not Allowed", String::new());
            }
            Ok(_) => break ("200 OK", scrape(agent).await?),
        }
    };
    let head = format!(
        "HTTP/1.1 {code}\r\nContent-Type: {TEXT_FORMAT}\r\nContent-Length: {}\r\nAllow: GET\r\nConnection: close\r\n\r\n",
        body.len()
    );
    Ok(stream.write_all((head + &body).as_bytes()).await?)
}

async fn scrape(agent: &Agent) -> Result<String> {
    let (ports, switch) = (status::ports(agent).await?, status::switch(agent).await?);
    let latency = agent.latency.clone();
    tokio::task::spawn_blocking(move || render(&switch, &ports, latency)).await?
}

fn render(switch: &Status, ports: &[PortReport], latency: Histogram) -> Result<String> {
    let registry = Registry::new();
    add_switch(&registry, switch)?;
    add_ports(&registry, ports)?;
    add_loops(&registry, switch, ports)?;
    registry.register(Box::new(latency))?;
    Ok(TextEncoder::new().encode_to_string(&registry.gather())?)
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("xorfib")
}

fn add_switch(registry: &Registry, status: &Status) -> Result<()> {
    let flag = |on: bool| f64::from(u8::from(on));
    let gauges = [
        ("entries", "Entries in the table", Some(status.entries as f64)),
        ("static_entries", "Entries that neither move nor age", Some(status.static_entries as f64)),
        ("capacity", "Entries that fit before the table grows", Some(status.capacity as f64)),
        ("load", "Entries for each of capacity", Some(status.load)),
        ("table_bytes", "What the kernel charges for the table", Some(status.table_bytes as f64)),
        (
            "false_hit_rate",
            "The chance that an unknown address is not flooded",
            Some(status.false_hit_rate),
        ),
        ("warnings", "Warnings in fibctl status", Some(status.warnings.len() as f64)),
        (
            "suspected_loops",
            "Pairs of ports that seem to be joined",
            Some(status.suspected_loops.len() as f64),
        ),
        (
            "stp_is_root",
            "Whether this switch is the spanning tree's root",
            status.stp.as_ref().map(|tree| flag(tree.root_port.is_none())),
        ),
        (
            "fpga_in_sync",
            "Whether the NIC has every change",
            status.fpga.as_ref().map(|nic| flag(nic.in_sync)),
        ),
        (
            "accelerated",
            "Whether the table forwards for the bridge",
            status.bridge.as_ref().map(|bridge| flag(bridge.accelerated)),
        ),
    ];
    for (name, help, value) in gauges {
        let Some(value) = value else { continue };
        let gauge = Gauge::with_opts(options(name, help))?;
        gauge.set(value);
        registry.register(Box::new(gauge))?;
    }
    for (name, help, value) in [
        ("rebuilds_total", "Tables that were built aside and swapped in", status.rebuilds),
        ("learned_total", "Addresses learned", status.learned),
        ("moved_total", "Addresses followed to another port", status.moved),
        (
            "log_lines_suppressed_total",
            "Log lines that the rate limit or a stalled reader held back",
            log::suppressed(),
        ),
    ] {
        let counter = IntCounter::with_opts(options(name, help))?;
        counter.inc_by(value);
        registry.register(Box::new(counter))?;
    }
    Ok(())
}

fn add_loops(registry: &Registry, status: &Status, ports: &[PortReport]) -> Result<()> {
    let help = "Addresses flap between the two ports; unplug one, or use fibd --stp";
    let suspects = IntGaugeVec::new(options("port_suspected_loop", help), &["port", "other"])?;
    for pair in &status.suspected_loops {
        let names: Vec<_> = pair.iter().map(|name| printable(name)).collect();
        suspects.get_metric_with_label_values(&names)?.set(1);
    }
    registry.register(Box::new(suspects))?;
    let Some(tree) = &status.stp else { return Ok(()) };

    let help = "The port's part in the spanning tree";
    let roles = IntGaugeVec::new(options("port_stp", help), &["port", "role", "state"])?;
    for port in ports {
        let [role, state] = [&port.stp_role, &port.stp_state].map(|it| it.as_deref().unwrap_or(""));
        roles.get_metric_with_label_values(&[&*printable(&port.ifname), role, state])?.set(1);
    }
    let help = "Topology changes that were detected or passed on";
    let changes = IntCounter::with_opts(options("stp_topology_changes_total", help))?;
    changes.inc_by(tree.topology_changes);
    registry.register(Box::new(roles))?;
    Ok(registry.register(Box::new(changes))?)
}

fn add_ports(registry: &Registry, ports: &[PortReport]) -> Result<()> {
    let forwarding =
        IntGaugeVec::new(options("port_forwarding", "Whether the port forwards"), &["port"])?;
    let drops =
        IntCounterVec::new(options("port_drops_total", "Frames dropped"), &["port", "reason"])?;
    let mut counters = Vec::new();
    for (name, _) in xorfib_protocol::PortCounters::default().named() {
        let help = format!("The port's `{name}` in fibctl port show");
        counters
            .push(IntCounterVec::new(options(&format!("port_{name}_total"), &help), &["port"])?);
    }
    for port in ports {
        let name = &*printable(&port.ifname);
        forwarding
            .get_metric_with_label_values(&[name])?
            .set((port.state == PortState::Forwarding).into());
        for (reason, count) in port.drops.named() {
            drops.get_metric_with_label_values(&[name, reason])?.inc_by(count);
        }
        for (counter, (_, count)) in counters.iter().zip(port.counters.named()) {
            counter.get_metric_with_label_values(&[name])?.inc_by(count);
        }
    }
    registry.register(Box::new(forwarding))?;
    counters
        .into_iter()
        .chain([drops])
        .try_for_each(|counter| Ok(registry.register(Box::new(counter))?))
}
