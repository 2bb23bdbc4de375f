//! Each hot kernel beside the limit that binds it, measured on the same core: `cargo bench --bench kernels`.
//!
//! The kernels are private to the crate, so their source is compiled in here.

#![allow(dead_code, unused_imports, reason = "only part of the included modules is timed")]

#[path = "../src/choice.rs"]
mod choice;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/kernel/mod.rs"]
mod kernel;

use std::hint::black_box;
use std::time::{Duration, Instant};

use error::{Error, Result};
use kernel::{Beliefs, BitMatrix, FloatPanels, Isa, Kernel, LANES, Lanes, Precision, Tables, Words, flat_mut};

const USERS: usize = 500;
const CHIPS: usize = 2000;

/// Units a nanosecond, in the best of many short runs.
fn rate(units: usize, mut work: impl FnMut()) -> f64 {
    let mut run = || {
        let start = Instant::now();
        let mut calls = 0;
        while start.elapsed() < Duration::from_millis(2) {
            (0..4).for_each(|_| work());
            calls += 4;
        }
        (calls * units) as f64 / start.elapsed().as_nanos() as f64
    };
    (0..60).map(|_| run()).fold(0.0, f64::max)
}

/// Multiply-adds on values that never leave the registers.
fn peak_multiply_adds<const COUNT: usize, const FUSED: bool>(kernel: Kernel) -> f64 {
    const STEPS: usize = 2000;
    rate(STEPS * COUNT, || {
        let start = black_box([1.0_f32; COUNT]);
        let factor = black_box(0.5);
        black_box(kernel.vectorised(
            #[inline(always)]
            || {
                let mut sums = start;
                for _ in kernel::vector_steps(STEPS) {
                    for sum in &mut sums {
                        *sum = if FUSED { sum.mul_add(factor, factor) } else { *sum * factor + factor };
                    }
                }
                sums
            },
        ));
    })
}

/// Bytes read from an array as large as the 8-bit Gram matrix.
fn peak_bandwidth(kernel: Kernel) -> f64 {
    let data = vec![[Words([1; LANES]); 4]; USERS * USERS / size_of::<[Words; 4]>()];
    rate(size_of_val(&data[..]), || {
        let words: &[u32] = bytemuck::cast_slice(black_box(&data));
        black_box(kernel.vectorised(
            #[inline(always)]
            || words.iter().fold(0, |all, word| all | word),
        ));
    })
}

fn main() -> Result<()> {
    let isa = Isa::active()?;
    let kernel = Kernel::active();
    let peak = match isa {
        Isa::Scalar => peak_multiply_adds::<48, false>(kernel),
        Isa::Avx2 | Isa::Neon => peak_multiply_adds::<96, true>(kernel),
        Isa::Avx512 => peak_multiply_adds::<128, true>(kernel),
    };
    let bandwidth = peak_bandwidth(kernel);
    println!("{isa}: {peak:.1} f32 multiply-adds and {bandwidth:.1} bytes of cache a nanosecond\n");
    println!("| kernel, at {CHIPS} × {USERS} | a nanosecond | share of the limit |\n| --- | --- | --- |");
    let report = |name: &str, unit: &str, rate: f64, limit: f64| {
        println!("| {name} | {rate:.1} {unit} | {:.0}% |", 100.0 * rate / limit)
    };

    let bits = BitMatrix::from_stream(USERS, CHIPS, rand::random);
    let y = vec![0.5; CHIPS];
    let mut z = Lanes::zeros(USERS);
    for (name, precision) in [("full", Precision::Full), ("short", Precision::Short)] {
        let one = rate(USERS * CHIPS, || kernel.add_signed_sums(&bits, precision, 1.0, &y, flat_mut(&mut z)));
        report(&format!("packed product, one frame, {name} precision"), "multiply-adds", one, peak);
    }
    let y = vec![Lanes::ONE; CHIPS];
    let mut z = vec![Lanes::ZERO; USERS];
    let mut tables = Tables::default();
    let many =
        rate(LANES * USERS * CHIPS, || kernel.add_signed_sums_side_by_side(&bits, 0, 1.0, &y, &mut tables, &mut z));
    report("packed product, sixteen frames", "multiply-adds", many, peak);

    let padded = USERS.next_multiple_of(LANES);
    let ones = |_, _| [[1; LANES]; LANES];
    let narrow = kernel.integer_panels(USERS, 1.0, ones);
    let wide = kernel.integer_panels(USERS, 1.0, ones);
    let (narrow, wide) = narrow.zip(wide).expect("small entries fit");
    let floats = FloatPanels::from_fn(USERS, |_, _| 1.0);
    let x = vec![Lanes::ONE; padded];
    let mut wx = vec![Lanes::ZERO; padded];
    let mut scratch = vec![Words::default(); padded];
    let vector = padded / LANES;
    let one =
        rate(USERS * USERS, || kernel.integer_product::<1>(&narrow, &x[..vector], &mut scratch, &mut wx[..vector]));
    report("8-bit Gram product, one frame", "bytes", one, bandwidth);
    let many = rate(LANES * USERS * USERS, || kernel.integer_product::<LANES>(&wide, &x, &mut scratch, &mut wx));
    report("16-bit Gram product, sixteen frames", "multiply-adds", many, peak);
    let many = rate(LANES * USERS * USERS, || kernel.float_product::<LANES>(&floats, &x, &mut wx));
    report("f32 Gram product, sixteen frames", "multiply-adds", many, peak);

    /// The arithmetic instructions that `denoise` spends on a vector.
    const DENOISE_STEPS: usize = 21;
    let [energy, prior, llr, mean, feedback] = [0; 5].map(|_| vec![Lanes::ONE; 32]);
    let mut beliefs = Beliefs { energy, prior, llr, mean, feedback, last_present: Lanes::ONE };
    let steps = rate(32 * LANES * DENOISE_STEPS, || _ = black_box(kernel.denoise(&mut beliefs, &x[..32], Lanes::ONE)));
    report("tanh and moments, 32 bits × sixteen frames", "operations", steps, peak);
    Ok(())
}
