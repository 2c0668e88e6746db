//! What the demo found, told a step at a time or as one JSON document.

use anyhow::Result;
use serde_json::{Map, Value};

use crate::output::print;

pub struct Account {
    json: bool,
    facts: Map<String, Value>,
}

impl Account {
    pub fn new(json: bool) -> Self {
        Self { json, facts: Map::new() }
    }

    /// Tells of one step: in words at once, or by the fields of `facts` at the end.
    pub fn step(&mut self, title: &str, words: &str, facts: Value) -> Result<()> {
        if let Value::Object(facts) = facts {
            self.facts.extend(facts);
        }
        if self.json { Ok(()) } else { print(&format!("{title:<10}{words}\n")) }
    }

    pub fn finish(self) -> Result<()> {
        if self.json { print(&format!("{}\n", Value::Object(self.facts))) } else { Ok(()) }
    }
}
