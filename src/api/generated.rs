//! Test signals and codes, written as the fields of a request to detect.

use ndarray::{ArrayView2, s};
use serde::ser::{Serialize, Serializer};

use crate::codes::Origin;
use crate::real::are_bits;
use crate::simulate::Generated;
use crate::{Codes, Modulation};

/// The value of a field. A second table or list holds imaginary parts.
pub(crate) enum Member<'a> {
    Codes(&'a Codes),
    Samples(ArrayView2<'a, f32>, Option<ArrayView2<'a, f32>>),
    Symbols(ArrayView2<'a, f32>),
    Numbers(Vec<f64>, Option<Vec<f64>>),
    Name(&'static str),
}

impl Generated {
    /// A request that gives the channel, or has the detector estimate it if the trial is blind.
    pub(crate) fn members(&self) -> Vec<(&'static str, Member<'_>)> {
        let Self { conditions, realisation, traffic } = self;
        let sent = traffic.symbols(conditions);
        let (re, im) = traffic.parts(conditions);
        let mut members = vec![
            ("codes", Member::Codes(&realisation.codes)),
            ("signal", Member::Samples(re, im)),
            ("sent", Member::Symbols(sent)),
        ];
        if conditions.modulation != Modulation::default() {
            members.push(("modulation", Member::Name(conditions.modulation.name())));
        }
        if let Some(pilots) = conditions.pilot_frames {
            members.push(("gains", Member::Name("estimate")));
            members.push(("pilots", Member::Symbols(sent.slice_move(s![..pilots, ..]))));
            return members;
        }
        if let Some(gains) = &realisation.gains {
            let (re, im) = gains.iter().map(|gain| (gain.re, gain.im)).unzip();
            members.push(("gains", Member::Numbers(re, conditions.random_phases.then_some(im))));
        }
        if let Some(offsets) = &realisation.frequency_offsets {
            members.push(("frequency_offsets", Member::Numbers(offsets.clone(), None)));
        }
        members
    }
}

impl Serialize for Generated {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.members())
    }
}

impl Serialize for Member<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let samples = |view| Rows(view, |sample: f32| sample);
        match self {
            Self::Codes(codes) => CodeTable::new(codes).serialize(serializer),
            Self::Samples(re, None) => samples(*re).serialize(serializer),
            Self::Samples(re, im) => Parts { re: samples(*re), im: im.map(samples) }.serialize(serializer),
            Self::Symbols(symbols) => Rows(*symbols, |symbol: f32| symbol as i8).serialize(serializer),
            Self::Numbers(re, None) => re.serialize(serializer),
            Self::Numbers(re, im) => Parts { re, im: im.as_ref() }.serialize(serializer),
            Self::Name(name) => name.serialize(serializer),
        }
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
            are_bits(frames.iter().flat_map(|codes| (0..codes.users()).flat_map(|user| codes.row(0, user))))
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
