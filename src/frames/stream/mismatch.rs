//! The fault that a stream's frames have at present, carried from one test of fit to the next.

use std::ops::Range;

use crate::frames::fit::Finding;
use crate::{Cause, Warning};

/// A test on fewer frames than this is not trusted for good.
const SURE_FRAMES: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Mismatch {
    current: Option<Finding>,
    /// A carrier that has turned, or pilots that have passed, leave the signs open however well later frames fit.
    is_permanent: bool,
    /// Frames before this one have been tested.
    tested: u64,
}

impl Mismatch {
    pub fn is_present(&self) -> bool {
        self.current.is_some()
    }

    /// Drops the warnings that the present fault makes misleading.
    pub fn overrule(&self, warnings: &mut Vec<Warning>) {
        if let Some(finding) = &self.current {
            finding.overrule(warnings);
        }
    }

    /// Takes the findings of a test of these frames. Adds the warnings that are news, and gives the frames affected.
    pub fn update(
        &mut self,
        findings: Vec<Finding>,
        frames: Range<u64>,
        warnings: &mut Vec<Warning>,
    ) -> Vec<Range<u64>> {
        let count = (frames.end - frames.start) as usize;
        let absolute = |run: &Range<usize>| frames.start + run.start as u64..frames.start + run.end as u64;
        let affected = findings.iter().flat_map(|finding| finding.runs.iter().map(absolute)).collect();
        findings.iter().for_each(|finding| finding.overrule(warnings));
        for finding in &findings {
            let span = absolute(&finding.span());
            let is_known = self.current.as_ref().is_some_and(|current| {
                // Frames that were reported, and have since recovered, are no news under another name.
                current.fault.is_like(&finding.fault) || span.end < frames.end && span.start == frames.start
            });
            if !is_known && (span.end > self.tested || span.end == frames.end) {
                warnings.extend(finding.warnings(frames.start));
            }
        }
        let last = findings.into_iter().find(|finding| finding.span().end == count);
        let opens_signs = |finding: &Finding| matches!(finding.fault.cause(), Cause::Carrier | Cause::Conjugated);
        self.is_permanent |= count >= SURE_FRAMES && last.as_ref().is_some_and(opens_signs);
        if last.is_some() || !self.is_permanent {
            self.current = last;
        }
        self.tested = frames.end;
        affected
    }
}
