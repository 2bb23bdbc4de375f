//! Sound files of every format, damaged at random. A reader may refuse one, but must neither panic nor run on.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::json;

use super::files::{
    doubles, file_meta_segment, form, gzip, mat, mat_variable, npy, rf64, sdriq, sigmf, tar, wav_header, zip,
};
use super::{Reading, config};
use crate::api::Limits;
use crate::io::upload::{Request, into_json};

/// Each holds 16 samples, or two frames of 8.
static SOUND: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let samples: Vec<u8> = (0..64).collect();
    let array = npy("<f8", true, "2, 8", &doubles(0..16));
    let values: Vec<i16> = (0..16).collect();
    let variables = [mat_variable("fs", &[1, 1], &[&[9]]), mat_variable("signal", &[2, 8], &[&values, &values])];
    let vector = [mat_variable("signal", &[16, 1], &[&values, &values])];
    let captures = json!([
        {"core:sample_start": 0, "core:global_index": 100, "core:header_bytes": 2,
            "core:datetime": "2025-01-01T00:00:00Z"},
        {"core:sample_start": 8, "core:datetime": "2025-01-01T00:00:01.5+00:00"},
    ]);
    let global = json!({"core:sample_rate": 1000, "core:offset": 0, "core:trailing_bytes": 1, "core:num_channels": 1});
    let metadata = json!({"global": {"core:datatype": "ci16_le"}}).to_string().into_bytes();
    let text = "# time,value\n".to_owned() + &(0..16).map(|row| format!("{row}.5,\"-{row}\"\n")).collect::<String>();
    vec![
        npy("<f2", false, "16,", &samples[..32]),
        npy(">c32", true, "2, 8", &[0; 512]),
        zip(&[("signal.npy", array.clone())], false),
        zip(&[("signal.npy", array.clone())], true),
        mat(&variables, false, false),
        mat(&variables, true, true),
        mat(&vector, false, true),
        mat(&vector, true, false),
        [&wav_header(1, 1, 24, 48)[..], &samples[..48]].concat(),
        rf64(&samples),
        sdriq(16, &samples),
        [file_meta_segment(1, 0.5, &samples[..32]), file_meta_segment(2, 0.5, &samples[32..])].concat(),
        sigmf(global, captures, &samples[..19]),
        zip(&[("a.sigmf-meta", metadata.clone()), ("a.sigmf-data", samples.clone())], true),
        gzip(&tar(&[("a.sigmf-meta", metadata), ("a.sigmf-data", samples)])),
        gzip(&array),
        text.into_bytes(),
        "#1,True,False,True,True,False,True,True,False\n".repeat(2).replacen('1', "2", 1).into_bytes(),
        b"x = array([[1. +2.j, 3, 4, 5, 6, 7, 8, 9],\n [True, 2, 3, 4, 5, 6, 7, (8-1j)]], dtype=complex64)".into(),
    ]
});

#[derive(Clone, Debug)]
enum Damage {
    Overwrite(Index, Vec<u8>),
    Insert(Index, Vec<u8>),
    Remove(Index, usize),
    Truncate(Index),
}

fn damage() -> impl Strategy<Value = Vec<Damage>> {
    const TELLING: &[&[u8]] = &[
        &[0; 4],
        &[0xff; 4],
        &[0xff; 8],
        &[0xff, 0xff, 0xff, 0x7f],
        &[1],
        &[8],
        b"9",
        b"18446744073709551615",
        b"1e308",
        b"-",
        b"\r\n",
        b"\"",
        b",",
        b" ",
        b"[",
        b"]",
        b";",
        b"#",
        b"--cut",
        "−".as_bytes(),
    ];
    let bytes = || prop_oneof![vec(any::<u8>(), 1), select(TELLING).prop_map(<[u8]>::to_vec)];
    let one = prop_oneof![
        6 => (any::<Index>(), bytes()).prop_map(|(at, bytes)| Damage::Overwrite(at, bytes)),
        2 => (any::<Index>(), bytes()).prop_map(|(at, bytes)| Damage::Insert(at, bytes)),
        1 => (any::<Index>(), 1..9_usize).prop_map(|(at, count)| Damage::Remove(at, count)),
        1 => any::<Index>().prop_map(Damage::Truncate),
    ];
    vec(one, 1..4)
}

fn damaged(sound: &[u8], damage: &[Damage]) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for damage in damage {
        let (at, removed, new): (_, _, &[u8]) = match damage {
            Damage::Overwrite(at, new) => (at, new.len(), new),
            Damage::Insert(at, new) => (at, 0, new),
            Damage::Remove(at, count) => (at, *count, &[]),
            Damage::Truncate(at) => (at, bytes.len(), &[]),
        };
        // The zeros that pad an archive are not worth the cases.
        let start = at.index(bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0) + 1);
        bytes.splice(start..bytes.len().min(start + removed), new.iter().copied());
    }
    bytes
}

#[test]
fn the_files_are_sound_before_they_are_damaged() {
    for (index, file) in SOUND.iter().enumerate() {
        let received = Reading::frames(8).samples(file).unwrap_or_else(|error| panic!("{index}: {error}"));
        let sample_bytes = received.datatype.parse::<crate::Datatype>().unwrap().sample_bytes();
        assert_eq!(received.bytes.len(), 16 * sample_bytes, "{index}");
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_damaged_file_is_read_or_refused(damage in damage(), step in prop::option::of(1..600_usize), is_flat: bool) {
        let reading = Reading { step, chips: (!is_flat).then_some(8), ..Reading::default() };
        for sound in &*SOUND {
            let file = damaged(sound, &damage);
            // Deflate swells by at most 1032, and one byte may become a double.
            prop_assert!(reading.samples(&file).map_or(true, |it| it.bytes.len() <= 8 * 1032 * file.len()));
            prop_assert!(reading.table(&file, "signal").map_or(true, |rows| !rows.is_empty()));
        }
    }

    #[test]
    fn a_damaged_form_is_json_or_refused(file in select(&SOUND[..]), damage in damage()) {
        let parts = [("codes", &b"1,1,1,1,-1,-1,-1,-1"[..]), ("skip", b"0"), ("sent@a", b"0\n1\n"),
            ("gains", b"1+2j"), ("signal@a", &file)];
        let body = form(&parts);
        prop_assert!(into_json(body.clone(), Some("cut"), Request::Frames, &Limits::DEFAULT).is_ok());
        let body = damaged(&body, &damage);
        if let Ok((text, _)) = into_json(body.clone(), Some("cut"), Request::Frames, &Limits::DEFAULT) {
            prop_assert!(text == body || serde_json::from_slice::<serde::de::IgnoredAny>(&text).is_ok());
        }
    }
}
