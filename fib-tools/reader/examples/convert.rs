//! Prints a table as `show` lines, and on standard error what was skipped and how long it took.

use std::{
    env,
    error::Error,
    io::{self, BufWriter, Write},
    path::PathBuf,
    process::ExitCode,
    time::Instant,
};

fn convert() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(env::args_os().nth(1).ok_or("usage: convert FILE|-")?);
    let started = Instant::now();
    let table = xorfib_reader::read_path(&path)?;
    let (rows, time) = (table.rows.len(), started.elapsed());
    eprintln!("{}: {rows} rows in {time:.0?}; skipped: {}", table.format, table.skipped);
    for note in &table.notes {
        eprintln!("{note}");
    }
    let mut out = BufWriter::new(io::stdout().lock());
    for row in &table.rows {
        let port = &table.ports[row.port as usize];
        writeln!(out, "{}", xorfib_reader::show_line(row.key, port, row.state))?;
    }
    Ok(out.flush()?)
}

fn main() -> ExitCode {
    convert().map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
