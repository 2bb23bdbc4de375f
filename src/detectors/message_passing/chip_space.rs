//! The residual kept as samples: two products with the codes an iteration, and nothing to prepare.

use super::space::{Space, per_column};
use crate::detectors::job::Job;
use crate::kernel::{Kernel, LaneSet, Lanes, Precision, flat, flat_mut};
use crate::model::FrameChannel;

pub(super) struct ChipSpace<'a> {
    job: &'a Job<'a>,
    frame_channel: FrameChannel<'a>,
    y: &'a [f32],
    r: Vec<Lanes>,
    u: Vec<Lanes>,
}

impl<'a> ChipSpace<'a> {
    pub fn new(job: &'a Job<'a>) -> Self {
        let r = Lanes::zeros(job.channel.dims());
        let u = per_column::<1>(job.channel.columns());
        // Users of one strength have no weak neighbour to drown, and certain symbols are not rounded at all.
        let precision = if job.channel.is_plain() { Precision::Short } else { Precision::Full };
        Self { job, frame_channel: job.channel.at(job.block.first_frame).with_precision(precision), y: &[], r, u }
    }
}

impl Space<1> for ChipSpace<'_> {
    #[inline(always)]
    fn admit(&mut self, vacant: LaneSet, frame: usize) -> (LaneSet, Lanes) {
        self.y = self.job.samples(frame);
        self.frame_channel.seek(self.job.block.first_frame + frame as u64);
        self.r.fill(Lanes::ZERO);
        (vacant, Lanes::splat(Kernel::active().dot(self.y, self.y)))
    }

    #[inline(always)]
    fn advance(&mut self, kernel: Kernel, x: Option<&[Lanes]>, onsager: Lanes) -> Lanes {
        let columns = self.job.channel.columns();
        let r = &mut flat_mut(&mut self.r)[..self.y.len()];
        r.iter_mut().zip(self.y).for_each(|(r, y)| *r = y + onsager.0[0] * *r);
        if let Some(x) = x {
            self.frame_channel.add_spread(-1.0, &flat(x)[..columns], r);
        }
        self.frame_channel.correlate(r, &mut flat_mut(&mut self.u)[..columns]);
        Lanes::splat(kernel.dot(flat(&self.r), flat(&self.r)))
    }

    #[inline(always)]
    fn correlations(&self) -> &[Lanes] {
        &self.u
    }
}
