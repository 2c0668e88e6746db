//! What several targets check.

use xorfib_output::is_hidden;
use xorfib_reader::{MacTable, read, show_line};

/// Any file gives a message that is safe on a terminal, or a table that `show` lines can carry.
pub fn check_file(bytes: &[u8]) {
    let is_safe = |text: &String| !text.contains(is_hidden);
    let table = match read(bytes) {
        Ok(table) => table,
        Err(error) => return assert!(is_safe(&error.to_string())),
    };
    let shown = lines(&table);
    assert!(shown.iter().chain(&table.notes).all(is_safe));
    assert_eq!(lines(&read(shown.join("\n").as_bytes()).unwrap()), shown);
}

fn lines(table: &MacTable) -> Vec<String> {
    let port = |number: u32| &table.ports[number as usize];
    table.rows.iter().map(|row| show_line(row.key, port(row.port), row.state).to_string()).collect()
}
