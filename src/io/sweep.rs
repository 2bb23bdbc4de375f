//! The values of a sweep, as a flag or a form spells them.

use crate::choice::quoted;
use crate::simulate::MAX_POINTS;

/// Numbers and inclusive ranges `START:STOP:STEP`, separated by commas.
#[derive(Clone)]
pub(crate) struct Sweep(pub Vec<f64>);

pub(crate) fn parse(text: &str) -> Result<Sweep, String> {
    let mut values = Vec::new();
    for item in text.split(',') {
        match item.split(':').map(number).collect::<Result<Vec<_>, _>>()?[..] {
            [value] => values.push(value),
            [start, stop] => values.extend(range(start, stop, 1.0)?),
            [start, stop, step] => values.extend(range(start, stop, step)?),
            _ => return Err("a range has at most three parts, START:STOP:STEP".into()),
        }
        if values.len() > MAX_POINTS {
            return Err(format!("that is more than {MAX_POINTS} values; take a larger step"));
        }
    }
    Ok(Sweep(values))
}

fn number(text: &str) -> Result<f64, String> {
    let value = text.trim().replace('−', "-").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| {
        format!("{} is not a number; give one, a list such as 0,3,6 or a range such as 0:10:2", quoted(text))
    })
}

/// Cut short one past [`MAX_POINTS`].
fn range(start: f64, stop: f64, step: f64) -> Result<Vec<f64>, String> {
    const SLACK: f64 = 1e-9;
    let lands = |stop: f64, step: f64| {
        let steps = (stop - start) / step;
        step > 0.0 && steps > 0.5 && (steps - steps.round()).abs() < SLACK
    };
    let overshoots = step > stop - start && stop > start;
    let backwards = stop < start;
    // MATLAB and Julia put the step in the middle, and read our way such a range would lose most of its points.
    if !lands(stop, step) && lands(step, stop) && step > stop {
        return Err(format!("a range is START:STOP:STEP, with the step last; did you mean {start}:{step}:{stop}?"));
    }
    if backwards {
        return Err(format!("the range runs backwards, from {start} to {stop}; write {stop}:{start}:{}", step.abs()));
    }
    if step <= 0.0 {
        return Err(format!("the step of START:STOP:STEP is {step}; it must be above 0"));
    }
    if overshoots && !lands(stop, step) {
        return Err(format!("the step of START:STOP:STEP is {step}, longer than the range from {start} to {stop}"));
    }
    let steps = ((stop - start) / step + SLACK).min(MAX_POINTS as f64) as usize;
    // Three steps of 0.1 should give the 0.3 that was meant.
    let decimals = (12.0 - step.log10()).max(0.0) as usize;
    let tidy = |value: f64| format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0;
    Ok((0..=steps).map(|index| tidy(start + step * index as f64)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sweeps_include_both_ends() {
        for (text, expected) in [
            ("3", &[3.0][..]),
            ("0:10:5", &[0.0, 5.0, 10.0]),
            ("-2:0", &[-2.0, -1.0, 0.0]),
            ("−0.3:0.1:0.1", &[-0.3, -0.2, -0.1, 0.0, 0.1]),
            ("0:10:4", &[0.0, 4.0, 8.0]),
            ("4:4:2, 1e-3,7:8", &[4.0, 0.001, 7.0, 8.0]),
            ("1e-20:3e-20:1e-20", &[1e-20, 2e-20, 3e-20]),
        ] {
            assert_eq!(parse(text).unwrap().0, expected, "{text}");
        }
    }

    #[test]
    fn bad_sweeps_say_why() {
        for (text, expected) in [
            ("", "not a number"),
            ("0::2", "not a number"),
            ("nan", "not a number"),
            ("10:0:2", "backwards"),
            ("10:0:-2", "backwards"),
            ("0:10:0", "above 0"),
            ("0:2:10", "did you mean 0:10:2"),
            ("4:2:10", "did you mean 4:10:2"),
            ("-10:2:10", "did you mean -10:10:2"),
            ("0:3:10", "longer than the range"),
            ("0:1e300:1e-300", "more than 1000"),
            ("1:2:3:4", "three parts"),
        ] {
            let message = parse(text).err().unwrap_or_default();
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
