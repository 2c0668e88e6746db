//! Tables from files: `import` and `convert`.

use std::{collections::HashMap, path::Path, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish};
use xorfib_layout::{Key, MAX_PORTS};
use xorfib_protocol::{Request, Row, State};
use xorfib_reader::{MacTable, read_path};

use crate::{
    agent::Agent,
    cli::Import,
    entries::{self, Entry},
    output::{self, grouped},
};

/// Fewer rows than this are stored before a spinner would be seen.
const SLOW_ROWS: usize = 100_000;

fn read(file: &Path) -> Result<MacTable> {
    let table = read_path(file)?;
    let name = if file == "-" { "standard input".into() } else { file.to_string_lossy() };
    table.notes.iter().for_each(output::warn);
    match table.skipped.total() {
        0 if table.rows.is_empty() => output::warn(format_args!("{name} holds no entries")),
        0 => {}
        1 => output::warn(format_args!("skipped 1 row: {}", table.skipped)),
        rows => output::warn(format_args!("skipped {rows} rows: {}", table.skipped)),
    }
    Ok(table)
}

fn state(row: &xorfib_reader::Row) -> State {
    if row.state == Some(xorfib_reader::State::Dynamic) { State::Dynamic } else { State::Static }
}

pub fn convert(file: &Path, json: bool) -> Result<()> {
    let table = read(file)?;
    let entry = |row: &xorfib_reader::Row| Entry {
        key: row.key,
        port: &table.ports[row.port as usize],
        state: state(row),
    };
    entries::print(table.rows.iter().map(entry), json)
}

pub fn run(agent: &Agent, options: &Import) -> Result<()> {
    let (ports, rows) = plan(read(&options.file)?, options)?;
    let _spinner = (rows.len() >= SLOW_ROWS).then(|| {
        let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
        spinner.enable_steady_tick(Duration::from_millis(100));
        spinner.with_message(format!("storing {} entries", grouped(rows.len() as u64)))
    });
    let mut client = agent.send(&Request::Import { ports, rows: rows.len().try_into()? })?;
    client.rows(&rows)?;
    while client.reply()?.is_some() {}
    Ok(())
}

/// The switch's ports that the rows go to, and the rows.
fn plan(table: MacTable, options: &Import) -> Result<(Vec<String>, Vec<Row>)> {
    let mut map = HashMap::new();
    for (old, port) in &options.map {
        if let Some(other) = map.insert(old, port).filter(|&other| other != port) {
            bail!("--map sends {old} to both {other} and {port}");
        }
    }
    let (mut ports, mut numbers) = (Vec::new(), Vec::new());
    for old in &table.ports {
        let port = map.get(old).copied().unwrap_or(old);
        let known = ports.iter().position(|known| known == port);
        numbers.push(known.unwrap_or(ports.len()) as u16);
        ports.extend(known.is_none().then(|| port.clone()));
        ensure!(
            ports.len() <= MAX_PORTS,
            "the rows name more ports than a switch has; use --map OLD=PORT"
        );
    }
    let forced = options
        .state
        .as_ref()
        .map(|word| if word == "static" { State::Static } else { State::Dynamic });
    let rows = table.rows.iter().map(|row| Row {
        key: if options.ignore_vlans { Key::new(row.key.mac(), None).0 } else { row.key.0 },
        port: numbers[row.port as usize],
        state: forced.unwrap_or(state(row)),
        line: row.line,
    });
    let mut rows: Vec<_> = rows.collect();
    if options.ignore_vlans {
        merge(&mut rows).context("nothing was imported")?;
    }
    Ok((ports, rows))
}

/// Without their VLANs, several rows may be of one address.
fn merge(rows: &mut Vec<Row>) -> Result<()> {
    rows.sort_by_key(|row| (row.key, row.state != State::Static));
    if let Some([first, second]) =
        rows.array_windows().find(|[a, b]| a.key == b.key && a.port != b.port)
    {
        bail!(
            "lines {} and {} put {} on two ports, which takes fibd --vlan-aware",
            first.line,
            second.line,
            Key(first.key)
        );
    }
    rows.dedup_by_key(|row| row.key);
    Ok(())
}
