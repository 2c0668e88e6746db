mod network;
mod one_bridge;
mod random;
mod wire;
