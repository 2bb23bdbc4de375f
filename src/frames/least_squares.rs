//! Each bit's amplitude by least squares, which assumes nothing about the symbols or their scale.

use std::sync::Arc;

use crate::kernel::Kernel;
use crate::matrix::{Inverse, Matrix};
use crate::memo::Prepared;
use crate::model::{Channel, FrameChannel};

/// The most bits for which the Gram matrix is inverted: once, or for every frame of a time-varying channel.
const MAX_BITS: usize = 512;
const MAX_TIME_VARYING_BITS: usize = 64;
/// Past this gain on the noise, the rounding of single precision would show in the amplitudes.
const MAX_NOISE_GAIN: f64 = 1e6;

/// `W⁻¹`, unless the waveforms are linearly dependent.
struct Filter(Option<Inverse>);

impl Prepared for Filter {
    fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, Inverse::bytes)
    }
}

impl Filter {
    fn new(gram: Matrix) -> Self {
        let mut inverse = Inverse::default();
        let regular = inverse.compute(&gram, |k| f64::from(gram[(k, k)] <= 0.0))
            && (0..gram.nrows()).all(|k| gram[(k, k)] * inverse.diagonal(k) < MAX_NOISE_GAIN);
        Self(regular.then_some(inverse))
    }
}

pub(super) struct LeastSquares<'a> {
    frame_channel: FrameChannel<'a>,
    filter: Option<Arc<Filter>>,
    is_time_varying: bool,
    /// Of the frame last solved: each bit's amplitude, and by what factor that has multiplied the noise variance.
    pub amplitudes: Vec<f64>,
    pub noise_gains: Vec<f64>,
}

impl<'a> LeastSquares<'a> {
    /// `None` if the channel is too large, or overloaded.
    pub fn new(channel: &'a Channel) -> Option<Self> {
        let bits = channel.columns();
        let is_time_varying = channel.is_time_varying();
        let most = if is_time_varying { MAX_TIME_VARYING_BITS } else { MAX_BITS };
        (bits <= most.min(channel.dims())).then(|| Self {
            frame_channel: channel.at(0),
            filter: None,
            is_time_varying,
            amplitudes: vec![0.0; bits],
            noise_gains: vec![0.0; bits],
        })
    }

    /// Gives the energy that lies outside the waveforms, or `None` if they are singular.
    pub fn solve(&mut self, frame: u64, y: &[f32]) -> Option<f64> {
        self.frame_channel.seek(frame);
        let kept = self.filter.take().filter(|_| !self.is_time_varying);
        let filter = self.filter.insert(kept.unwrap_or_else(|| self.frame_channel.prepared(0, Filter::new)));
        let inverse = filter.0.as_ref()?;
        let mut narrow = vec![0.0; self.amplitudes.len()];
        self.frame_channel.correlate(y, &mut narrow);
        let z: Vec<f64> = narrow.iter().map(|&z| z.into()).collect();
        inverse.matrix().multiply(&z, &mut self.amplitudes);
        self.noise_gains.iter_mut().enumerate().for_each(|(k, gain)| *gain = inverse.diagonal(k));

        // Taken from the residual itself, since ‖y‖² − z·x would cancel.
        let mut residual = y.to_vec();
        narrow.iter_mut().zip(&self.amplitudes).for_each(|(narrow, &x)| *narrow = x as f32);
        self.frame_channel.add_spread(-1.0, &narrow, &mut residual);
        Some(Kernel::active().dot(&residual, &residual).into())
    }
}
