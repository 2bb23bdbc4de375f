//! Products with a matrix of ±1, with no multiplication.
//!
//! Every signed sum of each few inputs is tabulated, so that a row's bits for those columns pick its term. For one
//! vector a table is held in registers, and a permute serves sixteen rows. For sixteen vectors an entry is a cache
//! line, and a load serves them all.

use super::bits::{SIGNS, WORD};
use super::scalar::Scalar;
use super::simd::Simd;
use super::{BitMatrix, Kernel, LANES, Lanes, Words, dispatch, vector_steps};

/// Side by side, a table covers this many columns. Larger ones save lookups, but no longer stay in the nearest cache.
const COLUMNS: usize = 4;

/// Scratch space for [`Kernel::add_signed_sums_side_by_side`]: the tables of one word.
pub(crate) type Tables = [[Lanes; 1 << COLUMNS]; WORD / COLUMNS];

/// How finely a product must take its input.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Precision {
    /// As single precision does.
    Full,
    /// To 15 bits of the largest entry, if that is quicker. Entries that are all of one size lose nothing.
    Short,
}

impl Kernel {
    /// Adds `scale × matrix × input` to `output`.
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables, reason = "only AVX2 has a shorter form"))]
    pub fn add_signed_sums(
        self,
        matrix: &BitMatrix,
        precision: Precision,
        scale: f32,
        input: &[f32],
        output: &mut [f32],
    ) {
        #[cfg(target_arch = "x86_64")]
        if let Self::Avx2(simd) = self
            && super::byte_tables::suits(matrix)
        {
            return simd.add_signed_sums(matrix, precision, scale, input, output);
        }
        if let Self::Scalar = self {
            return row_by_row(matrix, scale, input, output);
        }
        dispatch!(self, |simd| one_vector(simd, matrix, scale, input, output));
    }

    /// The same for sixteen vectors, one to a lane, and as many columns as `input` has entries. Those start at `first`
    /// and end with a word or with the matrix.
    pub fn add_signed_sums_side_by_side(
        self,
        matrix: &BitMatrix,
        first: usize,
        scale: f32,
        input: &[Lanes],
        tables: &mut Tables,
        output: &mut [Lanes],
    ) {
        dispatch!(self, |simd| {
            for (tiles, input) in matrix.tiles.chunks_exact(matrix.bands()).skip(first / WORD).zip(input.chunks(WORD)) {
                side_by_side(simd, tiles, scale, input, tables, output);
            }
        });
    }
}

/// The most lookup tables that one word needs, at three bits each.
const MAX_TABLES: usize = WORD.div_ceil(3);

#[inline(always)]
fn one_vector<S: Simd>(simd: S, matrix: &BitMatrix, scale: f32, input: &[f32], output: &mut [f32]) {
    let (whole_bands, last_rows) = output[..matrix.rows].as_chunks_mut::<LANES>();
    let (whole_words, last_columns) = input[..matrix.columns].as_chunks::<WORD>();
    let mut last_word = [0.0; WORD];
    last_word[..last_columns.len()].copy_from_slice(last_columns);
    let scale = simd.splat(scale);
    let mut last_band = simd.splat(0.0);
    let mut tables = [simd.table([scale; 2]); MAX_TABLES];
    for (word, tiles) in matrix.tiles.chunks_exact(matrix.bands()).enumerate() {
        let values = whole_words.get(word).unwrap_or(&last_word);
        for table in 0..WORD.div_ceil(S::LOOKUP_BITS) {
            tables[table] = tabulate(simd, values, table * S::LOOKUP_BITS);
        }
        for (sums, tile) in whole_bands.iter_mut().zip(tiles) {
            *sums = simd.lanes(look_up(simd, &tables, tile, scale, simd.load(sums))).0;
        }
        if let Some(tile) = tiles.get(whole_bands.len()) {
            last_band = look_up(simd, &tables, tile, scale, last_band);
        }
    }
    last_rows.iter_mut().zip(simd.lanes(last_band).0).for_each(|(output, sum)| *output += sum);
}

/// Portable code has no permute, so it does better to load each row's terms from tables in memory.
fn row_by_row(matrix: &BitMatrix, scale: f32, input: &[f32], output: &mut [f32]) {
    let mut tables = [Lanes::ZERO; WORD / COLUMNS];
    for (tiles, input) in matrix.tiles.chunks_exact(matrix.bands()).zip(input[..matrix.columns].chunks(WORD)) {
        let mut values = [0.0; WORD];
        values[..input.len()].copy_from_slice(input);
        for table in vector_steps(tables.len()) {
            tables[table] = tabulate(Scalar, &values, table * COLUMNS);
        }
        let words: &[u32] = bytemuck::cast_slice(tiles);
        for row in vector_steps(matrix.rows) {
            let term = |table: usize| tables[table].0[(words[row] as usize >> (table * COLUMNS)) % LANES];
            output[row] +=
                scale * (((term(0) + term(1)) + (term(2) + term(3))) + ((term(4) + term(5)) + (term(6) + term(7))));
        }
    }
}

/// Every signed sum of a table's values, from `first` on. A fifth one decides between two vectors.
#[inline(always)]
fn tabulate<S: Simd>(simd: S, values: &[f32; WORD], first: usize) -> S::Table {
    let value = |bit: usize| values.get(first + bit).copied().unwrap_or(0.0);
    let mut sums = simd.mul(simd.load(&SIGNS[0]), simd.splat(value(0)));
    for bit in 1..S::LOOKUP_BITS.min(SIGNS.len()) {
        sums = simd.mul_add(simd.load(&SIGNS[bit]), simd.splat(value(bit)), sums);
    }
    let fifth = simd.splat(value(4));
    simd.table(if S::LOOKUP_BITS > 4 { [simd.add(sums, fifth), simd.sub(sums, fifth)] } else { [sums; 2] })
}

#[inline(always)]
fn look_up<S: Simd>(simd: S, tables: &[S::Table; MAX_TABLES], tile: &Words, scale: S::F, mut sums: S::F) -> S::F {
    let bits = simd.load_words(tile);
    let count = WORD.div_ceil(S::LOOKUP_BITS);
    let mut terms = [scale; MAX_TABLES];
    for table in 0..count {
        terms[table] = simd.lookup(&tables[table], simd.shift_right(bits, (table * S::LOOKUP_BITS) as u32));
    }
    // Adding in pairs shares the work between the adders and the multiply-add units.
    for pair in 0..count / 2 {
        sums = simd.mul_add(simd.add(terms[2 * pair], terms[2 * pair + 1]), scale, sums);
    }
    if count % 2 == 1 { simd.mul_add(terms[count - 1], scale, sums) } else { sums }
}

/// One word of columns.
#[inline(always)]
fn side_by_side<S: Simd>(
    simd: S,
    tiles: &[Words],
    scale: f32,
    input: &[Lanes],
    tables: &mut Tables,
    output: &mut [Lanes],
) {
    for table in vector_steps(tables.len()) {
        let low = signed_pairs(simd, input, table * COLUMNS);
        let high = signed_pairs(simd, input, table * COLUMNS + 2);
        for entry in 0..1 << COLUMNS {
            tables[table][entry] = simd.lanes(simd.add(low[entry % 4], high[entry / 4]));
        }
    }
    for (output, &word) in output.iter_mut().zip(bytemuck::cast_slice::<_, u32>(tiles)) {
        let entry = |table: usize| &tables[table][(word as usize >> (table * COLUMNS)) % (1 << COLUMNS)].0;
        let mut sum = simd.load(entry(0));
        for table in 1..tables.len() {
            sum = simd.add(sum, simd.load(entry(table)));
        }
        *output = simd.lanes(simd.mul_add(sum, simd.splat(scale), simd.load(&output.0)));
    }
}

/// The four signed sums of two inputs. Past the last one they count as zero.
#[inline(always)]
fn signed_pairs<S: Simd>(simd: S, input: &[Lanes], first: usize) -> [S::F; 4] {
    let value = |at: usize| &input.get(at).unwrap_or(&Lanes::ZERO).0;
    let a = simd.load(value(first));
    let b = simd.load(value(first + 1));
    [simd.add(a, b), simd.sub(b, a), simd.sub(a, b), simd.sub(simd.sub(simd.splat(-0.0), a), b)]
}
