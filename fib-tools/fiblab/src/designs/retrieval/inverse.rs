//! The inverse of a matrix of 64 keys over GF(2), kept up to date by the Sherman-Morrison formula.
//!
//! A row without a key holds its unit vector. The keys themselves are not stored.

const SIZE: usize = u64::BITS as usize;

/// The product of a row and a column.
#[inline(always)]
pub fn dot(row: u64, column: u64) -> u32 {
    (row & column).count_ones() & 1
}

#[derive(Clone)]
pub struct Inverse {
    /// Column `i` times a key is 1 for the key in row `i`, and 0 for every other.
    columns: [u64; SIZE],
    /// A bit for each row that holds a key.
    occupied: u64,
}

impl Default for Inverse {
    fn default() -> Self {
        Self { columns: std::array::from_fn(|at| 1 << at), occupied: 0 }
    }
}

impl Inverse {
    /// The row that `key` takes, unless it depends on the keys that are there.
    pub fn insert(&mut self, key: u64) -> Option<usize> {
        // The formula's denominator is this product.
        let row = ones(!self.occupied).find(|&row| dot(key, self.columns[row]) == 1)?;
        self.replace(row, key);
        self.occupied |= 1 << row;
        Some(row)
    }

    /// The row of a stored key. For any other key, a wrong row or none.
    pub fn find(&self, key: u64) -> Option<usize> {
        ones(self.occupied).find(|&row| dot(key, self.columns[row]) == 1)
    }

    /// The cells whose flip changes the value of the key in `row`, and of no other.
    pub fn column(&self, row: usize) -> u64 {
        self.columns[row]
    }

    /// Replaces a key by a unit vector that keeps the matrix invertible, in that vector's own row.
    pub fn remove(&mut self, row: usize) {
        let unit = self.columns[row].trailing_zeros() as usize;
        self.replace(row, 1 << unit);
        self.columns.swap(row, unit);
        self.occupied &= !(1 << unit);
    }

    /// The keys, from the inverse of the inverse.
    pub fn keys(&self) -> impl Iterator<Item = u64> + use<> {
        let mut twice = Self::default();
        let rows = self.columns.map(|column| twice.insert(column).expect("it has full rank"));
        ones(self.occupied).map(move |row| twice.columns[rows[row]])
    }

    /// Sherman-Morrison for one changed row: its column is added to each other column that the
    /// new row does not yet cancel.
    fn replace(&mut self, row: usize, key: u64) {
        let own = self.columns[row];
        for column in &mut self.columns {
            *column ^= own & u64::from(dot(key, *column)).wrapping_neg();
        }
        self.columns[row] = own;
    }
}

/// The positions of the set bits.
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let at = bits.trailing_zeros() as usize;
        bits &= bits.checked_sub(1)?;
        Some(at)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_keys_come_back_after_inserts_and_deletes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut inverse, mut keys) = (Inverse::default(), BTreeSet::new());
        for _ in 0..500 {
            let key = rng.u64(..);
            if inverse.insert(key).is_some() {
                keys.insert(key);
            } else {
                assert!(keys.len() > 50);
                inverse.remove(inverse.find(keys.pop_first().unwrap()).unwrap());
            }
            assert_eq!(inverse.keys().collect::<BTreeSet<_>>(), keys);
        }
    }

    #[test]
    fn a_sum_of_stored_keys_is_refused() {
        let mut inverse = Inverse::default();
        let taken = [0b0110, 0b1100, 0b1010, 0].map(|key| inverse.insert(key).is_some());
        assert_eq!(taken, [true, true, false, false]);
    }
}
