//! Joins the lines of one row of a table in a box, whose cells wrap where the terminal is narrow.

use std::borrow::Cow;

use crate::{Error, MAX_LINE, lines::Line, shape};

/// Holds a boxed line back, until the next shows whether it goes on.
#[derive(Default)]
pub(crate) struct Unwrapper(Option<Held>);

struct Held {
    first: Line<'static>,
    cells: Vec<Cell>,
    is_wrapped: bool,
    size: usize,
}

struct Cell {
    text: String,
    /// Between the bars, less a space on each side.
    width: usize,
    /// Whether the latest piece took all that width.
    is_full: bool,
}

impl Unwrapper {
    /// Takes a line, and passes each line that is now whole to `read`.
    pub fn feed(
        &mut self,
        line: &Line,
        mut read: impl FnMut(&Line) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let cells = split(&line.text);
        if let Some(held) = &mut self.0 {
            if line.text.trim().is_empty() {
                return Ok(());
            } else if cells.as_ref().is_some_and(|cells| held.goes_on_in(cells)) {
                return held.extend(cells.unwrap_or_default(), line);
            }
            self.flush(&mut read)?;
        }
        let Some(cells) = cells else { return read(line) };
        let first = Line { text: Cow::Owned(line.text.to_string()), ..*line };
        self.0 = Some(Held { first, cells, is_wrapped: false, size: line.text.len() });
        Ok(())
    }

    pub fn flush(&mut self, mut read: impl FnMut(&Line) -> Result<(), Error>) -> Result<(), Error> {
        let Some(Held { mut first, cells, is_wrapped, .. }) = self.0.take() else { return Ok(()) };
        if is_wrapped {
            let cells = cells.iter().map(|cell| format!(" {:1$} |", cell.text, cell.width));
            first.text = format!("|{}", cells.collect::<String>()).into();
        }
        read(&first)
    }
}

fn split(line: &str) -> Option<Vec<Cell>> {
    let inner = line.trim_ascii().strip_prefix('|')?.strip_suffix('|')?;
    let cell = |padded: &str| {
        let (text, width) = (padded.trim().to_owned(), padded.chars().count().saturating_sub(2));
        Cell { is_full: text.chars().count() >= width, text, width }
    };
    (!shape::is_rule(line)).then(|| inner.split('|').map(cell).collect())
}

impl Held {
    fn goes_on_in(&self, next: &[Cell]) -> bool {
        let pairs = || self.cells.iter().zip(next);
        let is_stump = |cell: &Cell| {
            cell.is_full
                && cell.text.contains(':')
                && cell.text.bytes().all(|b| b.is_ascii_hexdigit() || b == b':')
        };
        let is_heading = |cell: &Cell| !shape::has_digit(&cell.text);
        // `2:aa:0:0:0:8` is an address, but so is the start of `02:aa:00:00:00:08` in a full cell.
        let is_whole =
            |cell: &Cell| shape::is_mac(&cell.text) && !(is_stump(cell) && cell.text.len() == 16);
        if next.len() != self.cells.len() || next.iter().any(|cell| shape::is_mac(&cell.text)) {
            return false;
        }
        let has_gap = next.iter().any(|cell| cell.text.is_empty());
        match pairs().find(|(cell, _)| is_whole(cell)) {
            Some((_, under)) => under.text.is_empty(),
            None => {
                let is_rest = |(cell, under): (&Cell, &Cell)| {
                    is_stump(cell) && cell.text.len() + under.text.len() <= 17
                };
                has_gap && (pairs().any(is_rest) || self.cells.iter().chain(next).all(is_heading))
            }
        }
    }

    fn extend(&mut self, pieces: Vec<Cell>, line: &Line) -> Result<(), Error> {
        self.size += line.text.len();
        if self.size > MAX_LINE {
            return Err(Error::at(
                self.first.number,
                format!("the row is longer than the limit of {MAX_LINE} bytes"),
            ));
        }
        self.is_wrapped = true;
        for (cell, piece) in
            self.cells.iter_mut().zip(pieces).filter(|(_, piece)| !piece.text.is_empty())
        {
            // Wrapping breaks after a hyphen, and within a word only if no line could hold it.
            let halves = [cell.text.split(' ').next_back(), piece.text.split(' ').next()];
            let word: usize = halves.into_iter().flatten().map(|half| half.chars().count()).sum();
            let in_word = cell.text.ends_with('-') || (cell.is_full && word > cell.width);
            if !(in_word || cell.text.is_empty()) {
                cell.text.push(' ');
            }
            cell.text += &piece.text;
            cell.is_full = piece.is_full;
        }
        Ok(())
    }
}
