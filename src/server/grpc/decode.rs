//! Messages into the library's types. Errors name fields as the HTTP API does.

use std::str::FromStr;

use ndarray::{Array2, ArrayView2, ArrayView3};
use prost::Message;

use super::proto::codes::Form;
use super::proto::{self, Matrix, detect_request};
use crate::api::detection::Outputs;
use crate::api::options::DetectOptions;
use crate::api::signal::datatype;
use crate::api::{self, Limits};
use crate::server::dispatch::{Job, Lease};
use crate::simulate::{Experiment, Scenario};
use crate::{Codes, Complex64, Error, Family, Gains, Options, Result, Signal};

type Parts<'a> = (ArrayView2<'a, f64>, Option<ArrayView2<'a, f64>>);

pub(super) fn cached_codes(job: &Job, message: Option<proto::Codes>) -> Result<Lease> {
    let message = message.unwrap_or_default();
    // No text starts with this byte, so the key is never that of codes in JSON.
    let mut key = vec![0xff];
    message.encode(&mut key).expect("a Vec grows");
    job.codes(&key, || codes(message, job.limits()))
}

fn codes(message: proto::Codes, limits: &Limits) -> Result<Codes> {
    match message.form.ok_or_else(|| Error::missing("codes", "codes is missing; give chips, packed or family"))? {
        Form::Chips(matrix) if matrix.frames > 0 => {
            let shape = (size(matrix.frames), size(matrix.rows), size(matrix.columns));
            limits.check_code_frames(shape)?;
            let view = |values, part| {
                let count = <[f64]>::len(values);
                ArrayView3::from_shape(shape, values).ok().filter(|view| view.len() == count).ok_or_else(|| {
                    let found = format!(
                        "codes.{part} has {count} numbers, not {} frames of {} rows of {}",
                        shape.0, shape.1, shape.2
                    );
                    Error::shape("codes", format!("{found}; set frames, rows and columns to its shape"))
                })
            };
            match matrix.im.is_empty() {
                true => Codes::from_frames_of_numbers(view(&matrix.re, "re")?, false),
                false => Codes::from_complex_frames(view(&matrix.re, "re")?, view(&matrix.im, "im")?),
            }
        }
        Form::Chips(matrix) => {
            let (re, im) = matrix.parts("codes")?;
            limits.check_codes("codes", re.nrows(), re.ncols())?;
            im.map_or_else(|| Codes::from_numbers(re), |im| Codes::from_complex(re, im))
        }
        Form::Packed(proto::PackedCodes { data, users, chips }) => {
            limits.check_codes("codes", size(users), size(chips))?;
            limits.check_users("codes", size(users))?;
            Codes::from_packed(&data, size(users), size(chips))
        }
        Form::Family(family) => {
            let sizes = |list: Vec<u32>| given(list.into_iter().map(size).collect());
            let family = Family {
                name: family.family.parse()?,
                users: family.users.map(size),
                chips: family.chips.map(size),
                seed: family.seed,
                degree: family.degree,
                indices: sizes(family.indices),
                prns: sizes(family.prns),
                polynomials: given(family.polynomials.into_iter().map(|polynomial| polynomial.exponents).collect()),
            };
            api::codes::build(&family, limits)
        }
    }
}

pub(super) fn signal(message: Option<detect_request::Signal>, chips: usize) -> Result<Signal> {
    match message.ok_or_else(|| Error::missing("signal", "signal is missing; give samples or raw"))? {
        detect_request::Signal::Samples(matrix) => match matrix.parts("signal")? {
            (re, Some(im)) => Signal::from_complex(re, im),
            (re, None) => Signal::from_real(re),
        },
        detect_request::Signal::Raw(raw) => Signal::from_bytes(&raw.data, datatype(&raw.dtype, "signal.dtype")?, chips),
    }
}

/// The options of [`FIELDS`](api::options::FIELDS), which protobuf has typed already.
pub(super) fn options(message: Option<proto::Options>) -> Result<DetectOptions> {
    let message = message.unwrap_or_default();
    let defaults = Options::default();
    let outputs = choices(&message.outputs)?.map(|outputs| Outputs::only(&outputs));
    let table = |matrix: Option<Matrix>, field| matrix.map(|matrix| matrix.singles(field)).transpose();
    let options = Options {
        detector: choice(&message.detector)?,
        max_iterations: message.max_iterations.map_or(defaults.max_iterations, size),
        tolerance: message.tolerance.unwrap_or(defaults.tolerance),
        noise_variance: message.noise_variance,
        modulation: choice(&message.modulation)?,
        gains: match (message.gains, message.estimate_gains) {
            (None, false) => Gains::Assumed,
            (None, true) => Gains::Estimate,
            (Some(gains), false) => gains.gains()?,
            (Some(_), true) => return Err(Error::value("gains", "gains and estimate_gains are both set; keep one")),
        },
        frequency_offsets: given(message.frequency_offsets),
        conjugate: message.conjugate,
        scrambling: message.scrambling.map(|chips| chips.list("scrambling")).transpose()?,
        sent: table(message.sent, "sent")?,
        pilots: table(message.pilots, "pilots")?,
        priors: table(message.priors, "priors")?,
        trace: defaults.trace,
    };
    Ok(DetectOptions { options, outputs })
}

pub(super) fn experiment(request: proto::SimulateRequest, limits: &Limits) -> Result<Experiment> {
    let experiment = Experiment {
        scenario: Scenario {
            codes: request.codes.map(|message| codes(message, limits)).transpose()?,
            chips: request.chips.map(size),
            users: request.users.map(size),
            noise_variance: given(request.noise_variance),
            ebn0_db: given(request.ebn0_db),
            seed: request.seed,
            frames: request.frames.map(size),
            modulation: choice(&request.modulation)?,
            complex: request.complex,
            rayleigh: request.rayleigh,
            power_spread_db: request.power_spread_db,
            random_phases: request.random_phases,
            frequency_spread: request.frequency_spread,
            blind: request.blind,
            pilot_frames: request.pilot_frames.map(size),
        },
        detectors: choices(&request.detectors)?,
        assumed_noise_variance: request.assumed_noise_variance,
        learn_noise: request.learn_noise,
        iterations: request.iterations.map(size),
        trials: request.trials,
        first_trial: request.first_trial,
        target_errors: request.target_errors,
    };
    api::study::check(&experiment, limits).map(|()| experiment)
}

impl Matrix {
    pub(super) fn parts(&self, field: &str) -> Result<Parts<'_>> {
        let (rows, columns) = match (self.rows, self.columns) {
            (0, 0) => (1, self.re.len()),
            (rows, columns) => (size(rows), size(columns)),
        };
        if self.re.is_empty() {
            return Err(Error::shape(field, format!("{field} is empty; give it at least one number in re")));
        }
        let view = |values, part| {
            let count = <[f64]>::len(values);
            let view = ArrayView2::from_shape((rows, columns), values).ok().filter(|view| view.len() == count);
            view.ok_or_else(|| {
                let found = format!("{field}.{part} has {count} numbers, not {rows} rows of {columns}");
                Error::shape(field, format!("{found}; set rows and columns to its shape"))
            })
        };
        Ok((view(&self.re, "re")?, (!self.im.is_empty()).then(|| view(&self.im, "im")).transpose()?))
    }

    fn singles(&self, field: &str) -> Result<Array2<f32>> {
        match self.parts(field)? {
            (re, None) => Ok(re.mapv(|value| value as f32)),
            _ => Err(Error::value(
                field,
                format!("{field} has im; give real numbers (with qpsk, each user's I, then Q)"),
            )),
        }
    }

    fn list(&self, field: &str) -> Result<Vec<Complex64>> {
        self.parts(field)?;
        let im = self.im.iter().chain(std::iter::repeat(&0.0));
        Ok(self.re.iter().zip(im).map(|(&re, &im)| Complex64::new(re, im)).collect())
    }

    fn gains(&self) -> Result<Gains> {
        let (rows, columns) = self.parts("gains")?.0.dim();
        let gain = |user: usize| Complex64::new(self.re[user], self.im.get(user).copied().unwrap_or(0.0));
        match (rows, columns) {
            (1, 1) => Ok(Gains::Common(gain(0))),
            (1, users) | (users, 1) => Ok(Gains::Known((0..users).map(gain).collect())),
            _ => Err(Error::shape("gains", format!("gains has {rows} rows of {columns}; give one for each user"))),
        }
    }
}

fn size(count: u32) -> usize {
    count as usize
}

/// In protobuf an empty list is an absent one.
fn given<T>(list: Vec<T>) -> Option<Vec<T>> {
    Some(list).filter(|list| !list.is_empty())
}

pub(super) fn choice<T: FromStr<Err = Error> + Default>(name: &str) -> Result<T> {
    if name.is_empty() { Ok(T::default()) } else { name.parse() }
}

pub(super) fn choices<T: FromStr<Err = Error>>(names: &[String]) -> Result<Option<Vec<T>>> {
    names.iter().map(|name| name.parse()).collect::<Result<_>>().map(given)
}
