//! A signal whose bits are known, in a folder of its own, and the command that reads it.

use std::f64::consts::TAU;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use despread::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::client::PATIENCE;
use crate::server::despread;

pub const USERS: usize = 10;
pub const CHIPS: usize = 40;
/// In `cf32_le`.
pub const FRAME_BYTES: usize = 8 * CHIPS;

pub struct Scene {
    pub codes: Vec<Vec<f64>>,
    pub bits: Vec<Vec<u8>>,
    pub frames: Vec<Vec<Complex64>>,
    pub folder: TempDir,
}

pub struct Outcome {
    pub success: bool,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Scene {
    pub fn new(frames: usize) -> Self {
        Self::with_carriers(frames, 0.0, 0.0)
    }

    /// User k has the phase k × `phase` and the frequency offset k × `offset`.
    pub fn with_carriers(frames: usize, phase: f64, offset: f64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut draw = |rows, columns| -> Vec<Vec<u8>> {
            (0..rows).map(|_| (0..columns).map(|_| rng.random_range(0..2)).collect()).collect()
        };
        let sign = |bit: u8| 1.0 - 2.0 * f64::from(bit);
        let codes: Vec<Vec<f64>> =
            draw(USERS, CHIPS).into_iter().map(|row| row.into_iter().map(sign).collect()).collect();
        let bits = draw(frames, USERS);
        let mut sample = |frame: usize, chip: usize| {
            let turn = phase + TAU * offset * (frame * CHIPS + chip) as f64;
            let user = |k: usize| Complex64::from_polar(sign(bits[frame][k]) * codes[k][chip], turn * k as f64);
            let noise = Complex64::new(rng.random_range(-0.1..0.1), rng.random_range(-0.1..0.1));
            (0..USERS).map(user).sum::<Complex64>() / (CHIPS as f64).sqrt() + noise
        };
        let frames = (0..frames).map(|frame| (0..CHIPS).map(|chip| sample(frame, chip)).collect()).collect();
        let scene = Self { codes, bits, frames, folder: TempDir::new().unwrap() };
        scene.save("codes.json", json!(scene.codes).to_string());
        scene.save("signal.raw", scene.bytes());
        scene
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.frames.iter().flatten().flat_map(|z| [z.re, z.im]).flat_map(|part| (part as f32).to_le_bytes()).collect()
    }

    /// The first frames' symbols, as CSV.
    pub fn symbols(&self, frames: usize) -> String {
        table(&self.bits[..frames], ",", |&bit| (1 - 2 * i32::from(bit)).to_string())
    }

    pub fn save(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), contents).unwrap();
    }

    /// `despread` in the folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = despread(&arguments.split_whitespace().collect::<Vec<_>>());
        command.current_dir(&self.folder).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str, input: &[u8]) -> Outcome {
        let mut child = self.command(arguments).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let input = input.to_vec();
        std::thread::spawn(move || stdin.write_all(&input));
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Outcome { success: output.status.success(), stdout: output.stdout, stderr }
    }

    pub fn detect(&self, flags: &str) -> Outcome {
        self.run(&format!("detect --codes codes.json {flags}"), &[])
    }

    #[track_caller]
    pub fn assert_detected(&self, flags: &str) {
        let outcome = self.detect(&format!("--format bits {flags}"));
        assert_eq!(outcome.ok(), self.bits.concat(), "{flags}");
        assert!(!outcome.stderr.contains("warning"), "{flags}: {}", outcome.stderr);
    }

    /// Starts detecting to NDJSON, and leaves it running.
    pub fn begin(&self, flags: &str) -> Live {
        let mut child = self.command(&format!("detect --codes codes.json --format ndjson {flags}")).spawn().unwrap();
        let frames = lines(child.stdout.take().unwrap());
        let remarks = lines(child.stderr.take().unwrap());
        Live { child, frames, remarks }
    }

    /// Takes the next frames of a running command, which must have these numbers and the bits that were sent.
    #[track_caller]
    pub fn expect(&self, live: &Live, numbers: std::ops::Range<usize>) {
        for number in numbers {
            let frame: Value = serde_json::from_str(&live.frames.recv_timeout(PATIENCE).unwrap()).unwrap();
            assert_eq!((&frame["frame"], &frame["bits"]), (&json!(number), &json!(self.bits[number])));
        }
    }
}

impl Outcome {
    #[track_caller]
    pub fn ok(&self) -> &[u8] {
        assert!(self.success, "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub fn lines(&self) -> Vec<&str> {
        str::from_utf8(self.ok()).unwrap().lines().collect()
    }

    #[track_caller]
    pub fn assert_refused(&self, expected: &str) {
        assert!(!self.success && self.stderr.contains(expected), "expected {expected:?} in: {}", self.stderr);
    }
}

pub struct Live {
    pub child: Child,
    pub frames: Receiver<String>,
    remarks: Receiver<String>,
}

impl Live {
    /// Passes over standard error up to a line that holds `text`, and gives that line.
    #[track_caller]
    pub fn await_remark(&self, text: &str) -> String {
        std::iter::from_fn(|| self.remarks.recv_timeout(PATIENCE).ok()).find(|line| line.contains(text)).expect(text)
    }

    /// The rest of standard error, once the command has ended.
    pub fn last_remarks(&self) -> Vec<String> {
        std::iter::from_fn(|| self.remarks.recv_timeout(PATIENCE).ok()).collect()
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn lines(pipe: impl std::io::Read + Send + 'static) -> Receiver<String> {
    let (send, lines) = channel();
    std::thread::spawn(move || BufReader::new(pipe).lines().map_while(Result::ok).try_for_each(|line| send.send(line)));
    lines
}

pub fn table<T>(rows: &[Vec<T>], separator: &str, cell: impl Fn(&T) -> String) -> String {
    rows.iter().map(|row| row.iter().map(&cell).collect::<Vec<_>>().join(separator) + "\n").collect()
}
