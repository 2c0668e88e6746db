//! What a switch that owns its ports should have for each address. Where timing decides, the model
//! allows each outcome, and then follows the one that the switch shows.

use std::collections::{BTreeMap, BTreeSet};

use xorfib_layout::Key;
use xorfib_switch::Millis;

use crate::{kernel::Table, key};

/// What is learned is on disk once the agent has had this long with a working disk.
const TIME_TO_STORE: Millis = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Absent,
    /// On this interface.
    Dynamic(u32),
    Static(u32),
}

impl Value {
    pub fn interface(self) -> Option<u32> {
        match self {
            Self::Absent => None,
            Self::Dynamic(ifindex) | Self::Static(ifindex) => Some(ifindex),
        }
    }
}

/// What a command does to the entries.
pub enum Effect {
    Set(BTreeMap<usize, Value>),
    /// It deletes this interface's dynamic entries.
    Flush(u32),
    /// It deletes all its entries.
    Clear(u32),
}

impl Effect {
    fn apply(&self, index: usize, value: Value) -> Value {
        match self {
            Self::Set(values) => values.get(&index).copied().unwrap_or(value),
            Self::Flush(ifindex) if value == Value::Dynamic(*ifindex) => Value::Absent,
            Self::Clear(ifindex) if value.interface() == Some(*ifindex) => Value::Absent,
            _ => value,
        }
    }
}

#[derive(Clone)]
struct Address {
    /// The values that it may have now.
    possible: Vec<Value>,
    /// Those that it has had and that the disk may still have, each until a time on the disk's clock.
    unsaved: Vec<(Value, Millis)>,
    /// Its latest frame on its own port, and the latest that the agent could know of.
    spoke_at: Millis,
    heard_at: Millis,
    /// The value that every table must give it, from when it settled until something changes it.
    promised: Option<Value>,
    /// It has been heard since the command began, so either may have come first.
    raced: bool,
    /// The command may have chosen it for deletion, which stands even if it moves meanwhile.
    chosen: bool,
}

pub struct Model {
    ageing: Millis,
    /// Whether false hits are too rare ever to be seen.
    exact: bool,
    addresses: Vec<Address>,
    command: Option<Effect>,
    /// Interfaces whose dynamic entries may go at any time, as they are or have been down.
    pub unsteady: BTreeSet<u32>,
    /// Until this time, trouble may have kept the agent from timing any silence.
    pub hindered_until: Millis,
    /// The time that an agent has had with a working disk.
    pub disk_clock: Millis,
    pub expiries: u64,
}

fn index(key: Key) -> usize {
    key.mac().to_u64() as u32 as usize
}

impl Model {
    pub fn new(addresses: usize, ageing: Millis, exact: bool) -> Self {
        let address = Address {
            possible: vec![Value::Absent],
            unsaved: Vec::new(),
            spoke_at: 0,
            heard_at: 0,
            promised: None,
            raced: false,
            chosen: false,
        };
        Self {
            ageing,
            exact,
            addresses: vec![address; addresses],
            command: None,
            unsteady: BTreeSet::new(),
            hindered_until: 0,
            disk_clock: 0,
            expiries: 0,
        }
    }

    pub fn has_command(&self) -> bool {
        self.command.is_some()
    }

    /// A frame from the address has come in, whether or not the agent hears of it.
    pub fn spoke(&mut self, index: usize, ifindex: u32, now: Millis) {
        let address = &mut self.addresses[index];
        if address.possible == [Value::Dynamic(ifindex)] {
            address.spoke_at = now;
        }
        address.heard_at = now;
    }

    pub fn heard(&mut self, key: Key, ifindex: u32, now: Millis) {
        let (index, learned) = (index(key), Value::Dynamic(ifindex));
        let Some(address) = self.addresses.get(index) else { return };
        let mut values = self.outcomes(index);
        let chosen = self.command.is_some() && values.contains(&Value::Absent);
        if !self.unsteady.contains(&ifindex) {
            values.retain(|value| matches!(value, Value::Static(_)));
        }
        if self.outcomes(index).iter().any(|value| !matches!(value, Value::Static(_))) {
            values.push(learned);
        }
        // An entry that has expired meanwhile is learned anew, so the disk may lack it.
        let lapsed = address.possible.iter().any(|&value| self.may_lapse(index, value, now));
        if lapsed {
            self.allow(index, vec![Value::Absent]);
        }
        self.allow(index, values);
        let address = &mut self.addresses[index];
        if address.possible.contains(&learned) {
            (address.spoke_at, address.heard_at) = (now, now);
        }
        (address.raced, address.chosen) = (true, address.chosen || chosen);
    }

    pub fn begin(&mut self, effect: Effect) {
        for (index, address) in self.addresses.iter_mut().enumerate() {
            (address.raced, address.chosen) = (false, false);
            address.promised.take_if(|value| effect.apply(index, *value) != *value);
            if let Effect::Set(values) = &effect
                && let Some(Value::Dynamic(_)) = values.get(&index)
            {
                address.heard_at = Millis::MAX;
            }
        }
        self.command = Some(effect);
    }

    /// The command has been answered. What has taken effect is on disk.
    pub fn end(&mut self, took_effect: bool, now: Millis) {
        for index in (0..self.addresses.len()).filter(|_| took_effect) {
            let (Some(effect), address) = (&self.command, &self.addresses[index]) else { break };
            let after: Vec<_> =
                address.possible.iter().map(|&it| effect.apply(index, it)).collect();
            let named = matches!(effect, Effect::Set(values) if values.contains_key(&index));
            let certain = !address.raced || named && matches!(after[0], Value::Static(_));
            self.allow(index, if certain { after } else { self.outcomes(index) });
            if certain && named {
                self.addresses[index].unsaved.clear();
            }
        }
        self.addresses.iter_mut().for_each(|it| it.heard_at = it.heard_at.min(now));
        self.command = None;
    }

    /// A new agent has read the disk. `actual` gives what it has for an address.
    pub fn restart(&mut self, actual: impl Fn(Key) -> Value, now: Millis) {
        let mut took_effect = BTreeSet::new();
        for index in 0..self.addresses.len() {
            let (value, address) = (actual(key(index)), &self.addresses[index]);
            if let (Some(effect), &[before], []) =
                (&self.command, &address.possible[..], &address.unsaved[..])
                && let after @ Value::Static(_) = effect.apply(index, before)
                && after != before
            {
                took_effect.insert(value == after);
            }
            let unsaved = address.unsaved.iter().filter(|(_, until)| self.disk_clock <= *until);
            let mut allowed: Vec<_> = unsaved.map(|&(value, _)| value).collect();
            if let Some(effect) = &self.command {
                allowed.extend(allowed.clone().into_iter().map(|it| effect.apply(index, it)));
            }
            allowed.extend(self.outcomes(index));
            allowed.sort_unstable();
            allowed.dedup();
            let lapsed =
                value == Value::Absent && allowed.iter().any(|&it| self.may_lapse(index, it, now));
            assert!(
                allowed.contains(&value) || lapsed,
                "promise 5: after a restart {} is {value:?}, and not one of {allowed:?}",
                key(index)
            );
            // The disk has this value now, or else one that the agent has yet to delete from it.
            let stale = allowed.into_iter().filter(|&it| self.may_lapse(index, it, now));
            let stale = stale.map(|it| (it, self.disk_clock + TIME_TO_STORE)).collect();
            self.allow(index, vec![value]);
            let address = &mut self.addresses[index];
            address.unsaved = if value == Value::Absent { stale } else { Vec::new() };
            address.heard_at = now;
        }
        assert!(took_effect.len() < 2, "promise 5: a command took effect in part");
        (self.command, self.hindered_until) = (None, now);
    }

    /// Compares the switch with the model. With `settled`, the data path has all of its entries.
    pub fn compare(&mut self, actual: impl Fn(Key) -> Value, settled: bool, now: Millis) {
        for index in 0..self.addresses.len() {
            let (key, address) = (key(index), &self.addresses[index]);
            let value = actual(key);
            if address.possible != [value] {
                let allowed = self.outcomes(index);
                if !allowed.contains(&value) {
                    let learned = allowed.iter().any(|it| matches!(it, Value::Dynamic(_)));
                    assert!(
                        value == Value::Absent && learned,
                        "{key} is {value:?}, not {allowed:?}"
                    );
                    let lapsed = allowed.iter().any(|&it| self.may_lapse(index, it, now));
                    assert!(lapsed, "promise 4: {key} has expired early");
                    self.expiries += u64::from(now >= address.spoke_at + self.ageing);
                }
                self.allow(index, vec![value]);
            }
            let address = &mut self.addresses[index];
            let silence = now.saturating_sub(address.heard_at.max(self.hindered_until));
            assert!(
                !matches!(value, Value::Dynamic(_)) || silence <= self.ageing * 5 / 4 + 1000,
                "promise 4: {key} is still there after {silence} ms of silence"
            );
            let is_spared = |it: &Effect| it.apply(index, value) == value && !address.chosen;
            if settled && self.command.as_ref().is_none_or(is_spared) {
                address.promised = Some(value);
            }
        }
    }

    /// Checks that the table keeps every promise.
    pub fn check(&self, table: &Table, now: Millis) {
        for (index, address) in self.addresses.iter().enumerate() {
            let Some(value) = address.promised else { continue };
            let (key, exit) = (key(index), table.exit(key(index)));
            if value == Value::Absent {
                assert!(exit.is_none() || !self.exact, "promise 2: {key} goes to {exit:?}");
            } else if exit != value.interface() && !self.may_lapse(index, value, now) {
                panic!("promise 3 or 4: {key} is {value:?}, but goes to {exit:?}");
            }
        }
    }

    /// What the address may be, before the command and after it.
    fn outcomes(&self, index: usize) -> Vec<Value> {
        let before = self.addresses[index].possible.iter().copied();
        let after = before.clone().filter_map(|it| Some(self.command.as_ref()?.apply(index, it)));
        let chosen = self.command.is_some() && self.addresses[index].chosen;
        before.chain(after).chain(chosen.then_some(Value::Absent)).collect()
    }

    fn may_lapse(&self, index: usize, value: Value, now: Millis) -> bool {
        let Value::Dynamic(ifindex) = value else { return false };
        self.unsteady.contains(&ifindex) || now >= self.addresses[index].spoke_at + self.ageing
    }

    /// From now on the address has one of these values.
    fn allow(&mut self, index: usize, mut values: Vec<Value>) {
        values.sort_unstable();
        values.dedup();
        let (address, clock) = (&mut self.addresses[index], self.disk_clock);
        if address.possible != values {
            address
                .unsaved
                .retain(|&(old, until)| clock <= until && !address.possible.contains(&old));
            address
                .unsaved
                .extend(address.possible.iter().map(|&old| (old, clock + TIME_TO_STORE)));
            (address.possible, address.promised) = (values, None);
        }
    }
}
