//! Batched lookups.
//!
//! A block of keys is hashed first, in a loop that the compiler turns into vector code for each
//! instruction set, so the hash keeps its one definition. Then the cells are read, in a loop so
//! short that the processor has many of its cache misses under way at once.

use crate::{TableKey, Values, values::widen};

const BLOCK: usize = 64;

#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_avx2, "avx2");
#[cfg(target_arch = "x86_64")]
cpufeatures::new!(has_avx512, "avx512f", "avx512dq", "avx512vl");

/// The instructions with which a batch is hashed. All give the same answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Simd {
    /// Those that the program was compiled for.
    Portable,
    /// AVX2, on x86-64.
    Avx2,
    /// AVX-512 F, DQ and VL, on x86-64.
    Avx512,
}

impl Simd {
    /// Those that this processor has, the widest last.
    pub fn supported() -> impl Iterator<Item = Self> {
        [Self::Portable, Self::Avx2, Self::Avx512].into_iter().filter(|simd| simd.is_supported())
    }

    #[inline]
    fn is_supported(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => has_avx2::get(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => has_avx512::get(),
            other => other == Self::Portable,
        }
    }
}

impl Values<'_> {
    /// Looks up each key into the same position of `values`, as far as the shorter slice goes,
    /// with the widest instructions that the processor has.
    ///
    /// ```
    /// use xorfib::{Config, Table};
    ///
    /// let table = Table::build(Config::new(100, 8), (0..100_u32).map(|key| (key, 2 * key)))?;
    /// let mut values = [0; 3];
    /// table.values().lookup_batch(&[5_u32, 50, 99], &mut values);
    /// assert_eq!(values, [10, 100, 198]);
    /// # Ok::<(), xorfib::Error>(())
    /// ```
    pub fn lookup_batch<K: TableKey>(&self, keys: &[K], values: &mut [u32]) {
        self.lookup_batch_with(Simd::supported().last().unwrap_or(Simd::Portable), keys, values);
    }

    /// [`Values::lookup_batch`] with chosen instructions, or portable ones if the processor lacks
    /// those.
    #[allow(unsafe_code)]
    pub fn lookup_batch_with<K: TableKey>(&self, simd: Simd, keys: &[K], values: &mut [u32]) {
        match simd {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the processor has the features that the function is compiled for.
            Simd::Avx512 if simd.is_supported() => unsafe { avx512(*self, keys, values) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Simd::Avx2 if simd.is_supported() => unsafe { avx2(*self, keys, values) },
            _ => any_width(*self, keys, values),
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq,avx512vl")]
fn avx512<K: TableKey>(table: Values<'_>, keys: &[K], values: &mut [u32]) {
    any_width(table, keys, values);
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn avx2<K: TableKey>(table: Values<'_>, keys: &[K], values: &mut [u32]) {
    any_width(table, keys, values);
}

#[inline(always)]
fn any_width<K: TableKey>(table: Values<'_>, keys: &[K], values: &mut [u32]) {
    let bytes = table.as_bytes();
    match table.geometry().bits {
        8 => blocks(table, keys, values, |cell| whole::<1>(bytes, cell)),
        16 => blocks(table, keys, values, |cell| whole::<2>(bytes, cell)),
        32 => blocks(table, keys, values, |cell| whole::<4>(bytes, cell)),
        _ => blocks(table, keys, values, |cell| table.window(cell)),
    }
}

#[inline(always)]
fn whole<const N: usize>(bytes: &[u8], cell: u32) -> u32 {
    widen(bytes.as_chunks::<N>().0[cell as usize])
}

#[inline(always)]
fn blocks<K: TableKey>(
    table: Values<'_>,
    keys: &[K],
    values: &mut [u32],
    read: impl Fn(u32) -> u32,
) {
    let geometry = table.geometry();
    let [mut a, mut b, mut c] = [[0; BLOCK]; 3];
    for (keys, values) in keys.chunks(BLOCK).zip(values.chunks_mut(BLOCK)) {
        let len = keys.len().min(values.len()).min(BLOCK);
        for at in 0..len {
            let hash = geometry.hash(keys[at].digest(geometry.seed));
            [a[at], b[at], c[at]] = geometry.cells(hash);
            values[at] = hash.mask();
        }
        for at in 0..len {
            let xor = read(a[at]) ^ read(b[at]) ^ read(c[at]);
            values[at] = (values[at] ^ xor) & geometry.max_value();
        }
    }
}
