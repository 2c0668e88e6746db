//! Traffic through the hosts' own network stacks.

use std::{
    io::{Read, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream, UdpSocket},
    os::fd::AsRawFd,
    thread,
};

use nix::sys::socket::{LinkAddr, recvfrom};
use socket2::{Domain, Socket, Type};
use xorfib_testbed::{Namespace, patience};

use crate::Lan;

fn addresses(host: usize) -> [IpAddr; 2] {
    let v6 = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host as u16);
    [Ipv4Addr::new(192, 0, 2, host as u8).into(), v6.into()]
}

/// Gives hosts the addresses that [`converse`] uses.
pub fn give_addresses(lan: &Lan, hosts: &[usize]) {
    for &host in hosts {
        for (address, prefix) in addresses(host).into_iter().zip([24, 64]) {
            lan.bed.host(host).add_address(address, prefix).unwrap();
        }
    }
}

/// Asserts that TCP and UDP carry bytes unharmed, both ways, over IPv4 and IPv6.
pub fn converse(lan: &Lan, one: usize, other: usize) {
    let mut bytes = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    for (from, to) in [(one, other), (other, one)] {
        let (sender, receiver) = (&lan.bed.host(from).namespace, &lan.bed.host(to).namespace);
        for address in addresses(to) {
            println!("from host {from} to {address}");
            assert!(tcp(sender, receiver, address, &bytes) == bytes);
            assert_eq!(udp(sender, receiver, address, &bytes[..1001]), bytes[..1001]);
        }
    }
}

fn tcp(sender: &Namespace, receiver: &Namespace, address: IpAddr, bytes: &[u8]) -> Vec<u8> {
    let listener = receiver.run(|| TcpListener::bind((address, 0))).unwrap();
    let place = listener.local_addr().unwrap();
    let mut client = sender.run(|| TcpStream::connect_timeout(&place, patience())).unwrap();
    let (mut server, _) = listener.accept().unwrap();
    client.set_write_timeout(Some(patience())).unwrap();
    server.set_read_timeout(Some(patience())).unwrap();
    let mut received = Vec::new();
    thread::scope(|scope| {
        scope.spawn(move || client.write_all(bytes).unwrap());
        server.read_to_end(&mut received).unwrap();
    });
    received
}

fn udp(sender: &Namespace, receiver: &Namespace, address: IpAddr, bytes: &[u8]) -> Vec<u8> {
    let any: IpAddr = if address.is_ipv4() { [0; 4].into() } else { [0u16; 8].into() };
    let server = receiver.run(|| UdpSocket::bind((address, 0))).unwrap();
    let client = sender.run(|| UdpSocket::bind((any, 0))).unwrap();
    server.set_read_timeout(Some(patience())).unwrap();
    client.send_to(bytes, server.local_addr().unwrap()).unwrap();
    let mut received = vec![0; 2 * bytes.len()];
    let length = server.recv(&mut received).unwrap();
    received[..length].to_vec()
}

/// Hears one EtherType in a namespace as a daemon does: unlike a capture, after the tc hook.
pub struct Listener(Socket);

impl Listener {
    /// Starts listening.
    pub fn open(namespace: &Namespace, ether_type: u16) -> Self {
        let protocol = i32::from(ether_type.to_be()).into();
        let socket = namespace.run(|| Socket::new(Domain::PACKET, Type::RAW, Some(protocol)));
        let socket = socket.unwrap();
        socket.set_nonblocking(true).unwrap();
        Self(socket)
    }

    /// The frames that have come since the last call, each with its interface's index.
    pub fn take(&self) -> Vec<(u32, Vec<u8>)> {
        let mut buffer = vec![0; 1 << 17];
        let mut frames = Vec::new();
        while let Ok((length, Some(link))) = recvfrom::<LinkAddr>(self.0.as_raw_fd(), &mut buffer) {
            frames.push((link.ifindex() as u32, buffer[..length].to_vec()));
        }
        frames
    }
}
