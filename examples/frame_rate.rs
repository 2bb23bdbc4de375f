//! The library's own frame rate on raw `ci16_le` samples in memory: the baseline of `benches/stream.py`.
//!
//! `cargo run --release --example frame_rate -- FILE USERS CHIPS SEED GAIN`

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use despread::{Codes, Datatype, Gains, Options, Signal};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [file, users, chips, seed, gain] = &arguments[..] else {
        return Err("give FILE USERS CHIPS SEED GAIN".into());
    };
    let bytes = std::fs::read(file)?;
    let datatype = "ci16_le".parse::<Datatype>()?;
    let codes = Codes::random(users.parse()?, chips.parse()?, seed.parse()?)?;
    let mut options = Options::default();
    options.gains = Gains::Common(gain.parse::<f64>()?.into());

    let frame_bytes = codes.chips() * datatype.sample_bytes();
    let mut best = 0.0_f64;
    for block_frames in [1024, 4096, 16384] {
        let start = Instant::now();
        for block in bytes.chunks(block_frames * frame_bytes) {
            black_box(despread::detect(&codes, &Signal::from_bytes(block, datatype, codes.chips())?, &options)?);
        }
        best = best.max((bytes.len() / frame_bytes) as f64 / start.elapsed().as_secs_f64());
    }
    println!("{best:.0}");
    Ok(())
}
