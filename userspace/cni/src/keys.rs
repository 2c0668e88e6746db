//! A JSON object whose keys are taken one by one, so that an error can name its key.

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::Code;

/// The keys that are left. As in Go, their case does not matter: containerd writes `IngressRate`.
pub struct Keys(Map<String, Value>);

impl Keys {
    pub fn new(document: &Value) -> Result<Self> {
        let object = document.as_object().cloned();
        object.map(Self).ok_or_else(|| Code::Decoding.error("the configuration is not an object"))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// `None` if the key is absent or null.
    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let found = self.0.keys().find(|key| key.eq_ignore_ascii_case(name)).cloned();
        let value = found.and_then(|key| self.0.remove(&key)).unwrap_or_default();
        serde_json::from_value(value).map_err(|error| invalid(name, error))
    }

    pub fn or_default<T: DeserializeOwned + Default>(&mut self, name: &str) -> Result<T> {
        Ok(self.take(name)?.unwrap_or_default())
    }

    /// A string, unless it is empty.
    pub fn text(&mut self, name: &str) -> Result<Option<String>> {
        Ok(self.take::<String>(name)?.filter(|text| !text.is_empty()))
    }

    pub fn object(&mut self, name: &str) -> Result<Self> {
        self.or_default(name).map(Self)
    }

    /// Refuses any key that was not taken, but for the specification's own and for comments.
    pub fn finish(self) -> Result<()> {
        let is_exempt = |key: &str| key.starts_with("cni.dev/") || key.starts_with(['_', '#']);
        match self.0.iter().find(|(key, value)| !is_exempt(key) && !value.is_null()) {
            Some((key, value)) => Err(unsupported(key, value, "xorfib-cni has no such key")),
            None => Ok(()),
        }
    }
}

pub fn invalid(key: &str, why: impl ToString) -> anyhow::Error {
    Code::Config.error(format!("{key:?} is invalid: {:.300}", why.to_string()))
}

pub fn unsupported(key: &str, value: impl ToString, why: &str) -> anyhow::Error {
    Code::Unsupported.error(format!("cannot honour {key:?}: {:.200}: {why}", value.to_string()))
}
