//! `xorfib-cni`, and the examples in which podman and libvirt use the switch.

mod churn;
mod examples;
mod keys;
mod lifecycle;
mod refusals;
mod runtime;
