//! How a switch's name leads to its socket.

use std::path::PathBuf;

pub const DEFAULT_NAME: &str = "xf0";

/// A name becomes part of three paths, one of them on a bpffs, which allows no dot.
pub fn check_name(name: &str) -> Result<String, String> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    if (1..=64).contains(&name.len()) && name.bytes().all(allowed) {
        Ok(name.to_owned())
    } else {
        Err("a switch's name has 1 to 64 letters, digits, hyphens and underscores".into())
    }
}

pub fn default_socket(name: &str) -> PathBuf {
    format!("/run/xorfib/{name}.sock").into()
}
