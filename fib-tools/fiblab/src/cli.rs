//! The command line.

use clap::{Parser, Subcommand};

use crate::{caches, compare, kernel, table};

/// Compare designs for a MAC table, and benchmark the xorfib switch
#[derive(Parser)]
#[command(version, after_help = "Example:\n  fiblab compare --keys 100000")]
pub struct Cli {
    /// Print one JSON document
    #[arg(short, long, global = true)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Put the same entries into each table design, and measure space, speed and errors
    #[command(after_help = "Examples:
  fiblab compare switch.txt --html report.html
  bridge fdb show | fiblab compare - --value-bits 16
  fiblab -j compare --keys 100000 --pattern sequential --tables hashmap")]
    Compare(compare::Args),
    /// Measure xorfib's own table across sizes: each kind of insert, SIMD lookups, and threads
    #[command(after_help = "Examples:
  fiblab table --keys 10000,1000000
  fiblab -j table --keys 1000000 --pattern random,sequential,vendors")]
    Table(table::Args),
    /// Simulate web caches that share documents, by Summary Cache and by the coloring embedder
    #[command(after_help = "Example:\n  fiblab caches --proxies 16")]
    Caches(caches::Args),
    /// Time the XDP program in the kernel, beside the same program over a BPF hash map
    #[command(
        after_help = "Example:\n  sudo fiblab datapath --entries 1000,1000000 --svg cost.svg"
    )]
    Datapath(kernel::datapath::Options),
    /// Circulate frames from driver to driver under native XDP, beside the bridge and other peers
    #[command(after_help = "Example:\n  sudo fiblab loop --entries 1000 --cases uniform,two-cpus")]
    Loop(kernel::circuit::Options),
    /// Cut a ring of four switches and time its healing, beside a ring of Open vSwitch
    #[command(after_help = "Example:\n  sudo fiblab failover --rounds 9")]
    Failover(kernel::failover::Options),
    /// Send frames through veths and a real fibd, beside the Linux bridge
    #[command(after_help = "Example:\n  sudo fiblab switch --entries 1000 --only frames,tcp")]
    Switch(kernel::switch::Options),
    /// Time xorfib-cni's ADD and DEL, beside those of the reference bridge plugin
    #[command(after_help = "Example:\n  sudo fiblab cni --containers 10,500")]
    Cni(kernel::cni::Options),
}
