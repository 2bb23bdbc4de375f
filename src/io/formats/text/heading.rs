//! What the names above a table's columns mean.

use super::cells::{COMMA, Separator};
use super::number::{is_meant_as_number, parse};

/// The first words of headings whose columns say which row this is.
const LABELS: &str = "code frame id idx index k label n name no prn row sample sec second seconds sequence t time \
                      times timestamp unnamed user zeit";
/// Words that make a comment a sentence, and no heading.
const PROSE: [&str; 10] = ["and", "are", "at", "for", "from", "is", "of", "per", "the", "with"];
/// The headings of a real and an imaginary part.
const PAIRS: [[&str; 2]; 5] = [["i", "q"], ["re", "im"], ["real", "imag"], ["real", "imaginary"], ["in", "quadrature"]];

/// Whether `name` heads a column of labels. `user` does, but `user 0` beside `user 1` heads that user's values.
pub(super) fn heads_labels(name: &str, next: &str) -> bool {
    let word = first_word(name);
    let is_label = |word: &str| LABELS.split(' ').any(|label| label == word);
    let is_tag = |last: &str| last.len() == 1 || PAIRS.as_flattened().contains(&first_word(last).as_str());
    // In an identifier, any last word but a label tells the members apart: `user_alice` does, and `user_id` does not.
    let is_member = |name: &str| name.rsplit_once('_').is_some_and(|(_, last)| !is_label(&first_word(last)));
    let is_tagged = |name: &str| is_member(name) || name.rsplit_once([' ', '_']).is_some_and(|(_, last)| is_tag(last));
    let is_in_series = |name: &str| first_word(name) == word && (name.contains(char::is_numeric) || is_tagged(name));
    (is_label(&word) || is_time_axis(name)) && !(is_in_series(name) && is_in_series(next))
}

/// Whether a name is Keysight's for the column of times. Its oscilloscopes head the others with bare numbers.
pub(super) fn is_time_axis(name: &str) -> bool {
    name.eq_ignore_ascii_case("x-axis")
}

/// Which of two columns is the real part, if they are headed as the parts of a complex number.
pub(super) fn real_part(names: &[&str]) -> Option<usize> {
    let [first, second] = <[&str; 2]>::try_from(names).ok()?.map(first_word);
    [[&first, &second], [&second, &first]].iter().position(|pair| PAIRS.contains(&pair.map(String::as_str)))
}

/// `Time (s)` and `time_s` are `time`, and `t0` is itself.
fn first_word(name: &str) -> String {
    name.split([' ', '_', '(', '[', ':', '-', '.', '/']).next().unwrap_or(name).to_lowercase()
}

/// The names in a comment, as `numpy.savetxt` writes a header, if there is one for each column of `rows`.
pub(super) fn in_comment<'a>(comment: &'a str, separator: Separator, rows: &[Vec<&str>]) -> Option<Vec<&'a str>> {
    let after_colon = comment.split_once(':').map(|(_, names)| names);
    let texts = [comment].into_iter().chain(after_colon);
    let cuts = texts.flat_map(|text| [separator, COMMA, Separator::Space].map(|separator| (separator, text)));
    cuts.into_iter().find_map(|(separator, text)| {
        let mut names = separator.cells(text);
        names.retain(|name| !is_unit(name));
        let is_name =
            |name: &&str| (matches!(*name, "i" | "im") || !is_meant_as_number(name)) && !name.contains(['=', ':']);
        let is_prose = |name: &&str| name.split(' ').any(|word| PROSE.contains(&word.to_lowercase().as_str()));
        let fits = names.len() == rows[0].len() && names.len() > 1 && names.iter().all(is_name);
        // `# time series` may stand above I and Q, so words that may be a phrase need the numbers on their side.
        let is_phrase =
            separator == Separator::Space || names.iter().flat_map(|it| it.split(' ').nth(1)).any(|it| !is_unit(it));
        let is_refuted = || is_phrase && heads_labels(names[0], names[1]) && !are_labels(rows, 0);
        (fits && !names.iter().any(is_prose) && !is_refuted()).then_some(names)
    })
}

fn is_unit(word: &str) -> bool {
    word.starts_with(['(', '[']) && word.ends_with([')', ']'])
}

/// Whether a column looks like times or serial numbers: it rises, or is whole numbers that never repeat.
pub(super) fn are_labels(rows: &[Vec<&str>], column: usize) -> bool {
    let numbers: Option<Vec<f64>> = rows.iter().map(|row| Some(parse(row.get(column)?)?.value.re)).collect();
    let Some(mut numbers) = numbers else { return true };
    let rises = numbers.is_sorted() && numbers.iter().any(|number| number.abs() != 1.0) && numbers.len() > 2;
    let are_serial = numbers.iter().all(|number| number.fract() == 0.0 && *number >= 0.0);
    numbers.sort_by(f64::total_cmp);
    let distinct = numbers.chunk_by(|a, b| a == b).count();
    (rises && distinct > 1) || (are_serial && distinct == numbers.len())
}
