//! The test of fit: whether the decided bits explain the samples, and why not.
//!
//! Sound input costs one look at the LLRs. Where calibration was suspicious of a whole block, or [`confidence`] drops
//! over a run of frames, a [`window`] of those frames is given a [`diagnosis`].

pub(super) mod confidence;
mod diagnosis;
mod finding;
mod hypotheses;
mod search;
mod slip;
mod window;

use std::ops::Range;

pub(super) use finding::{Finding, report};

use super::input::Input;
use super::pass::{Pass, Screening};
use crate::model::Modulation;
use crate::{Cause, Result};
use diagnosis::diagnose;
use finding::Fault;

/// The most runs of frames that are diagnosed in one block. Others that look the same share their finding.
const MAX_DIAGNOSES: usize = 3;

/// What is wrong with which of the block's frames.
pub(super) fn test(input: &Input<'_>, pass: &Pass) -> Result<Vec<Finding>> {
    let all = 0..input.signal.frames();
    let channel = &pass.calibration.channel;
    if pass.screening == Screening::Conjugated || has_inverted_quadrature(input, pass) {
        return Ok(vec![Finding::new(Fault::Conjugated { already: input.options.conjugate }, all)]);
    }
    // Past the threshold a poor fit is the detector's doing, and `codes_unsuited` says so.
    let most = channel.pam().threshold_loads().0.max(1.0) * channel.dims() as f32;
    if channel.columns() as f32 > most && pass.screening != Screening::Empty {
        return Ok(Vec::new());
    }
    let mut runs = confidence::weak_runs(&pass.decisions, channel);
    runs.sort_by_key(|run| std::cmp::Reverse(run.frames.len()));
    let mut findings: Vec<Finding> = Vec::new();
    let mut levels = Vec::new();
    for (rank, run) in runs.iter().enumerate() {
        let fault = if rank < MAX_DIAGNOSES {
            // A slip shows at the start of a run, and a slow carrier where the run is weakest.
            let later = (run.weakest > run.frames.start + window::FRAMES / 2).then_some(run.weakest..run.frames.end);
            match (diagnose(input, pass, run.frames.clone())?, later) {
                (None, Some(later)) => diagnose(input, pass, later)?,
                (fault, _) => fault,
            }
        } else {
            findings.iter().zip(&levels).find(|&(_, &level)| run.resembles(level)).map(|(like, _)| like.fault.clone())
        };
        if let Some(fault) = fault {
            let mut frames = run.frames.clone();
            if let (Fault::Shift { samples, .. }, 0) = (&fault, rank) {
                frames.start = slip::first_shifted_frame(input, pass, *samples, frames.start);
            }
            add(&mut findings, fault, frames, all.end);
            levels.resize(findings.len(), run.level);
        }
    }
    // The rest of the block may be better than its weak runs and still be wrong.
    let rest = longest_gap(&findings, all.clone());
    let is_telling = rest.len() == all.len() || rest.len() >= window::FRAMES / 4;
    if pass.screening != Screening::Sound && is_telling {
        test_whole(input, pass, rest, &mut findings)?;
    }
    findings.sort_by_key(|finding| finding.span().start);
    Ok(findings)
}

/// Diagnoses frames that are alike in confidence, from their start and, if they may have slipped, from their end.
fn test_whole(input: &Input<'_>, pass: &Pass, frames: Range<usize>, findings: &mut Vec<Finding>) -> Result<()> {
    let end = input.signal.frames();
    let fault = diagnose(input, pass, frames.clone())?;
    let last = frames.end.saturating_sub(window::FRAMES).max(frames.start + frames.len() / 2)..frames.end;
    let may_have_slipped = matches!(fault, None | Some(Fault::NoUser | Fault::Unexplained));
    let later =
        if may_have_slipped && last.len() >= window::FRAMES / 2 { diagnose(input, pass, last.clone())? } else { None };
    if let Some(shift @ Fault::Shift { samples, .. }) = later {
        add(findings, shift, slip::first_shifted_frame(input, pass, samples, last.start)..last.end, end);
    } else if let Some(fault) = fault.or(later) {
        // A window that straddles a slip can pass for shifted throughout.
        let first = match fault {
            Fault::Shift { samples, .. } => slip::first_shifted_frame(input, pass, samples, last.start),
            _ => 0,
        };
        let first = if first < last.start && first > frames.start + 2 { first } else { 0 };
        findings.retain(|finding| finding.fault.cause() == Cause::Misaligned && finding.fault != fault);
        let until = findings.iter().map(|finding| finding.span().start).filter(|&start| start > first).min();
        findings.push(Finding::new(fault, first..until.unwrap_or(end)));
    }
    Ok(())
}

fn add(findings: &mut Vec<Finding>, fault: Fault, mut frames: Range<usize>, end: usize) {
    // Half a cycle later the bits look sound again, but are inverted.
    if fault.cause() == Cause::Carrier {
        frames.end = end;
    }
    match findings.iter_mut().find(|finding| finding.fault.is_like(&fault)) {
        // Frames between two runs with the same shift have it too, however confident the detector was of them.
        Some(finding) if fault.cause() == Cause::Misaligned => {
            finding.runs.push(frames);
            finding.runs = vec![finding.span()];
        }
        Some(finding) => finding.runs.push(frames),
        None => findings.push(Finding::new(fault, frames)),
    }
}

/// The longest stretch of `all` that no finding covers.
fn longest_gap(findings: &[Finding], all: Range<usize>) -> Range<usize> {
    let mut runs: Vec<_> = findings.iter().flat_map(|finding| finding.runs.clone()).collect();
    runs.push(all.end..all.end);
    runs.sort_by_key(|run| run.start);
    let mut covered = 0;
    let gaps = runs.into_iter().map(|run| {
        let gap = covered..run.start.max(covered);
        covered = covered.max(run.end);
        gap
    });
    gaps.max_by_key(Range::len).unwrap_or(all)
}

/// On real codes and gains, conjugated QPSK is sound QPSK with every Q inverted. Only known symbols can show that.
fn has_inverted_quadrature(input: &Input<'_>, pass: &Pass) -> bool {
    /// Fewer symbols could agree so by chance.
    const LEAST_SYMBOLS: usize = 16;
    let options = input.options;
    let is_blind = input.is_blind();
    let known = options.sent.as_ref().or(options.pilots.as_ref());
    let Some(known) = known.filter(|_| options.modulation != Modulation::Bpsk && !is_blind) else { return false };
    let rows = known.rows().into_iter().skip(input.first_frame as usize);
    let mut agreements = [0_usize; 2];
    let mut symbols = 0;
    for (frame, row) in rows.take(input.signal.frames().min(window::FRAMES)).enumerate() {
        let llr = pass.decisions.frame_llr(frame);
        for first in (0..llr.len()).step_by(options.modulation.bits()) {
            (0..2).for_each(|axis| agreements[axis] += usize::from(llr[first + axis] * row[first + axis] > 0.0));
            symbols += 1;
        }
    }
    symbols >= LEAST_SYMBOLS && 10 * agreements[0] > 8 * symbols && 10 * agreements[1] < 2 * symbols
}
