//! The hand-written parts are held to serde_json, on valid text and on damaged text.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde::Deserialize;
use serde_json::Value;

use super::*;
use crate::api::Fault;

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Request<T> {
    table: T,
    names: Option<Vec<String>>,
    count: Option<u64>,
}

type Rows = Vec<Vec<f64>>;

fn ours(text: &[u8]) -> Result<Request<Rows>, Problem> {
    read(text, |json| {
        let Request::<Numbers> { table, names, count } = json.parse("")?;
        Ok(Request { table: table.reals("table")?.rows().into_iter().map(|row| row.to_vec()).collect(), names, count })
    })
}

/// The same reading by way of serde_json's tree.
fn theirs(text: &str) -> Option<Request<Rows>> {
    let mut tree: Value = serde_json::from_str(text).ok()?;
    let object = tree.as_object_mut()?;
    for (key, value) in object {
        match key.as_str() {
            "table" if value[0].is_number() => *value = Value::Array(vec![value.take()]),
            "names" if value.is_string() => *value = Value::Array(vec![value.take()]),
            "count" if value.as_f64().is_some_and(|count| count >= 0.0 && count.fract() == 0.0) => {
                *value = (value.as_f64()? as u64).into();
            }
            _ => {}
        }
    }
    let request: Request<Rows> = serde_json::from_value(tree).ok()?;
    let columns = request.table.first()?.len();
    (columns > 0 && request.table.iter().all(|row| row.len() == columns)).then_some(request)
}

fn number() -> impl Strategy<Value = String> + Clone {
    prop_oneof![
        (-9..=9).prop_map(|digit| format!("{digit}")),
        (-12..=12).prop_map(|digit| format!("{digit}.0")),
        proptest::num::f64::NORMAL.prop_map(|value| format!("{value:e}")),
        (-2.0..2.0).prop_map(|value: f64| format!("{value}")),
        select(&["-0", "1e0", "1.00", "1.01", "10", "1E+2", "5e-324", "1.0e1"][..]).prop_map(str::to_owned),
    ]
}

/// Mostly ±1 in one spelling, as codes are, with other numbers mixed in.
fn table() -> impl Strategy<Value = String> {
    let commas = select(&[",", ", ", " , ", ",\r\n\t", ",\n            ", ",\n                "][..]);
    (1..4_usize, 1..40_usize, commas, select(&["", ".0"][..])).prop_flat_map(|(rows, columns, comma, fraction)| {
        let chip = select(&["1", "-1"][..]).prop_map(move |chip| format!("{chip}{fraction}"));
        vec(vec(prop_oneof![12 => chip, 1 => number()], columns), rows).prop_map(move |rows| {
            let rows: Vec<_> = rows.iter().map(|row| format!("[{}]", row.join(comma))).collect();
            if rows.len() == 1 { rows.concat() } else { format!("[ {}]", rows.join(comma)) }
        })
    })
}

fn request() -> impl Strategy<Value = String> {
    (table(), vec(r#"[a\]\[{}"\\,:é\n]{0,6}"#, 0..3), 0..99_u64).prop_map(|(table, names, count)| {
        format!(r#" {{"names" : {}, "table":{table} ,"c\u006funt":{count}}}"#, Value::from(names))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: RngSeed::Fixed(2005), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn valid_text_reads_as_serde_json_reads_it(text in request()) {
        prop_assert_eq!(ours(text.as_bytes()).unwrap(), theirs(&text).unwrap());
    }

    #[test]
    fn damaged_text_is_judged_as_serde_json_judges_it(
        text in request(),
        edits in vec((any::<Index>(), 0..3_usize, r#"[-+01.e,:\]\[{}" \\\né\x0c]{0,2}"#), 1..3),
    ) {
        let mut text: Vec<char> = text.chars().collect();
        for (at, removed, inserted) in edits {
            let at = at.index(text.len());
            text.splice(at..text.len().min(at + removed), inserted.chars());
        }
        let text: String = text.into_iter().collect();
        let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
        let read = ours(text.as_bytes());
        prop_assert_eq!(read.as_ref().is_err_and(|problem| problem.fault == Fault::Malformed), !is_json);
        prop_assert_eq!(read.ok(), theirs(&text));
    }

    #[test]
    fn a_narrower_table_is_given_only_when_it_loses_nothing(text in table()) {
        let numbers = Numbers(Json::new(&text));
        let reals = numbers.reals("table").unwrap();
        let expected = reals.iter().all(|value| value.abs() == 1.0).then(|| reals.mapv(|value| u8::from(value < 0.0)));
        prop_assert_eq!(numbers.signs(), expected);
        let singles = reals.mapv(|value| value as f32);
        prop_assert_eq!(numbers.exact_singles(), (singles.mapv(f64::from) == reals).then_some(singles));
    }

    #[test]
    fn arbitrary_bytes_are_refused(bytes in vec(any::<u8>(), 0..12)) {
        prop_assert!(ours(&bytes).is_err());
    }

    #[test]
    fn digits_are_written_as_serde_json_writes_them(digits in vec(-9..=9_i8, 0..200)) {
        let mut text = Vec::new();
        write(&mut text, &digits.iter().copied().collect::<Digits>());
        prop_assert_eq!(text, serde_json::to_vec(&digits).unwrap());
    }
}

#[test]
fn counts_keep_every_digit_however_they_are_spelled() {
    let count = |text| Json::new(text).parse::<u64>("count").ok();
    assert_eq!(["20", "20.0", "2e1", "200e-1"].map(count), [Some(20); 4]);
    assert_eq!(count("18446744073709551615"), Some(u64::MAX));
    for text in [
        "9007199254740993.0",
        "9007199254740993.00",
        "9007199254740993e0",
        "9.007199254740993E+15",
        "0.09007199254740993e17",
        "90071992547409930e-1",
    ] {
        assert_eq!(count(text), Some((1 << 53) + 1), "{text}");
    }
    assert_eq!(count("1.2345678901234567e18"), Some(1_234_567_890_123_456_700));
    assert_eq!(["18446744073709551616", "1e30", "-1", "1.5", "\"3\"", "+3", "03"].map(count), [None; 7]);
}

#[test]
fn base64_is_read_in_every_common_dialect() {
    for text in [r#""+/8A/w==""#, r#""+/8A/w""#, r#""-_8A_w==""#, r#""+\/8A\n/w==\n""#] {
        assert_eq!(Json::new(text).base64("data").unwrap(), [0xfb, 0xff, 0x00, 0xff], "{text}");
    }
    assert!(Json::new(r#""b'+/8A/w=='""#).base64("data").is_err());
}
