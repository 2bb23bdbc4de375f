//! Test signals and codes, written as the fields of a request to detect.

use ndarray::{ArrayView2, s};
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::codes::Origin;
use crate::simulate::Generated;
use crate::{Codes, Modulation};

/// A request that gives the channel, or has the detector estimate it if the trial is blind.
impl Serialize for Generated {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { conditions, realisation, traffic } = self;
        let sent = traffic.symbols(conditions);
        let (re, im) = traffic.parts(conditions);
        let symbols = |view| Rows(view, |symbol: f32| symbol as i8);
        let samples = |view| Rows(view, |sample: f32| sample);

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("codes", &CodeTable::new(&realisation.codes))?;
        match im {
            Some(im) => map.serialize_entry("signal", &Parts { re: samples(re), im: Some(samples(im)) })?,
            None => map.serialize_entry("signal", &samples(re))?,
        }
        map.serialize_entry("sent", &symbols(sent))?;
        if conditions.modulation != Modulation::default() {
            map.serialize_entry("modulation", &conditions.modulation)?;
        }
        if let Some(pilots) = conditions.pilot_frames {
            map.serialize_entry("gains", "estimate")?;
            map.serialize_entry("pilots", &symbols(sent.slice_move(s![..pilots, ..])))?;
            return map.end();
        }
        if let Some(gains) = &realisation.gains {
            let (re, im): (Vec<_>, Vec<_>) = gains.iter().map(|gain| (gain.re, gain.im)).unzip();
            if conditions.random_phases {
                map.serialize_entry("gains", &Parts { re, im: Some(im) })?;
            } else {
                map.serialize_entry("gains", &re)?;
            }
        }
        if let Some(offsets) = &realisation.frequency_offsets {
            map.serialize_entry("frequency_offsets", offsets)?;
        }
        map.end()
    }
}

/// Serialises as the `codes` of a request: K rows of N chips.
pub(crate) struct CodeTable<'a>(&'a Codes);

impl<'a> CodeTable<'a> {
    pub fn new(codes: &'a Codes) -> Self {
        Self(codes)
    }
}

impl Serialize for CodeTable<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let codes = self.0;
        let part = |part| Chips { codes, part };
        let looks_like_bits = || {
            let frames = codes.each_frame().unwrap_or(std::slice::from_ref(codes));
            frames
                .iter()
                .all(|codes| (0..codes.users()).flat_map(|user| codes.row(0, user)).all(|x| x == 0.0 || x == 1.0))
        };
        if codes.is_complex() || !codes.is_binary() && looks_like_bits() {
            Parts { re: part(0), im: codes.is_complex().then(|| part(1)) }.serialize(serializer)
        } else {
            part(0).serialize(serializer)
        }
    }
}

/// The real or the imaginary part of codes, unpacked a row at a time.
struct Chips<'a> {
    codes: &'a Codes,
    part: usize,
}

impl Serialize for Chips<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Some(frames) = self.codes.each_frame() {
            return serializer.collect_seq(frames.iter().map(|codes| Chips { codes, part: self.part }));
        }
        let rows = (0..self.codes.users()).map(|user| self.codes.row(self.part, user));
        if self.codes.is_binary() {
            serializer.collect_seq(rows.map(|row| row.map(|chip| chip as i8).collect::<Vec<_>>()))
        } else if self.codes.origin() == Origin::Drawn {
            // They were drawn in single precision, and more digits would say nothing.
            serializer.collect_seq(rows.map(|row| row.map(|chip| chip as f32).collect::<Vec<_>>()))
        } else {
            serializer.collect_seq(rows.map(Vec::from_iter))
        }
    }
}

#[derive(serde::Serialize)]
struct Parts<T> {
    re: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    im: Option<T>,
}

/// A matrix as a list of rows, each entry converted on its way out.
struct Rows<'a, T, F>(ArrayView2<'a, T>, F);

impl<T: Copy, U: Serialize, F: Fn(T) -> U> Serialize for Rows<'_, T, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rows = self.0.rows().into_iter();
        serializer.collect_seq(rows.map(|row| row.iter().map(|&entry| self.1(entry)).collect::<Vec<_>>()))
    }
}
