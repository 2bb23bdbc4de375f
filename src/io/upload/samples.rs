//! Gathering the samples of an uploaded file.

use anyhow::{Result, ensure};

use crate::io::options::ReadOptions;
use crate::io::sink::{Gap, Sink};
use crate::io::source::{Framing, Source};

/// The samples are held as bytes, as base64, as bytes again and as floats before the first of these is freed.
const COPIES: f64 = 4.0;

/// The `signal` of a request, in JSON. What is not a whole frame is left out, with a warning.
pub(super) fn gather(source: Source<'_>, framing: Framing, read: ReadOptions<'_>) -> Result<String> {
    let samples = source.samples(framing)?;
    let datatype = samples.datatype;
    let sample_bytes = datatype.sample_bytes();
    let frame = framing.width() as usize;
    let mut gathered = Gathered { bytes: Vec::new(), sample_bytes, frame, bytes_to_drop: 0, read };
    let count = samples.feed(&mut gathered, read.notes)?;
    let left_over = gathered.drop_partial_frame();
    ensure!(count > 0, "it has no samples");
    ensure!(!gathered.bytes.is_empty(), "it has {count} samples, too few for a frame of {frame}; are these its codes?");
    if left_over > 0 {
        read.notes.warn(&format!("the last frame has only {left_over} of {frame} samples, and was left out"));
    }
    let mut text = format!(r#"{{"dtype":"{datatype}","data":""#);
    base64_simd::STANDARD.encode_append(&gathered.bytes, &mut text);
    Ok(text + "\"}")
}

struct Gathered<'a> {
    bytes: Vec<u8>,
    sample_bytes: usize,
    /// In samples.
    frame: usize,
    /// After a gap, what is left of the frame that it broke.
    bytes_to_drop: usize,
    read: ReadOptions<'a>,
}

impl Gathered<'_> {
    /// Says how many samples that was.
    fn drop_partial_frame(&mut self) -> usize {
        let left_over = self.bytes.len() / self.sample_bytes % self.frame;
        self.bytes.truncate(self.bytes.len() - left_over * self.sample_bytes);
        left_over
    }
}

impl Sink for Gathered<'_> {
    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let dropped = self.bytes_to_drop.min(bytes.len());
        self.bytes_to_drop -= dropped;
        let total = COPIES * (self.bytes.len() + bytes.len()) as f64;
        self.read.limits.check_memory("signal", total, "send fewer samples at a time")?;
        self.bytes.extend_from_slice(&bytes[dropped..]);
        Ok(())
    }

    fn gap(&mut self, gap: Gap, next_sample: u64) -> Result<()> {
        let lost = match gap {
            Gap::Joined(count) | Gap::Lost(count) => {
                self.drop_partial_frame();
                let frame = self.frame as u64;
                self.bytes_to_drop = (next_sample.next_multiple_of(frame) - next_sample) as usize * self.sample_bytes;
                count.to_string()
            }
            Gap::Uncounted => "some".into(),
        };
        let kept = self.bytes.len() / self.sample_bytes;
        self.read
            .notes
            .warn(&format!("{lost} samples were lost after sample {kept}; what follows is counted on from there"));
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        self.drop_partial_frame();
        self.bytes_to_drop = 0;
        Ok(())
    }
}
