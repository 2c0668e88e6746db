//! The specification's error objects.

use std::fmt;

use serde::Deserialize;
use serde_json::{Value, json};

/// The specification's codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Version = 1,
    Unsupported = 2,
    NoContainer = 3,
    Environment = 4,
    Io = 5,
    Decoding = 6,
    Config = 7,
    TryAgain = 11,
    Unavailable = 50,
    /// Any other failure, as with the reference plugins.
    Other = 999,
}

impl Code {
    pub fn error(self, message: impl Into<String>) -> anyhow::Error {
        Coded { code: self as u32, msg: message.into(), details: String::new() }.into()
    }

    /// Whether `error` has this code.
    #[cfg(test)]
    pub fn marks(self, error: &anyhow::Error) -> bool {
        code(error) == self as u32
    }
}

/// An error of ours, or of an IPAM plugin's.
#[derive(Debug, Deserialize)]
pub struct Coded {
    code: u32,
    msg: String,
    #[serde(default)]
    details: String,
}

impl fmt::Display for Coded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.details.as_str() {
            "" => f.write_str(&self.msg),
            details => write!(f, "{}; {details}", self.msg),
        }
    }
}

impl std::error::Error for Coded {}

fn code(error: &anyhow::Error) -> u32 {
    error.downcast_ref::<Coded>().map_or(Code::Other as u32, |coded| coded.code)
}

/// What a failed command prints. All goes into `msg`, as some runtimes show nothing else.
pub fn object(error: &anyhow::Error, version: &str) -> Value {
    json!({"cniVersion": version, "code": code(error), "msg": format!("{error:#}")})
}
