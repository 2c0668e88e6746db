//! The benchmarks that run in the kernel, inside throwaway namespaces.

pub mod circuit;
pub mod cni;
pub mod datapath;
pub mod failover;
mod learning;
mod programs;
mod rig;
mod samples;
pub mod switch;
mod traffic;
