//! The benchmarks that run in the kernel, inside throwaway namespaces.

pub mod datapath;
mod learning;
mod rig;
mod samples;
pub mod switch;
mod traffic;
