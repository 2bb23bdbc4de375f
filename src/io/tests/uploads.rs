//! Forms and gzip bodies, and the JSON that they become.

use serde_json::{Value, json};

use super::files::{doubles, form, gzip, mat, mat_variable, npy, sigmf, wav_header, zip};
use crate::api::{Fault, Limits, Problem};
use crate::io::upload::{Request, boundary, into_json};

const LIMITS: Limits = Limits { max_body: 100_000, ..Limits::DEFAULT };

fn read(request: Request, parts: &[(&str, &[u8])]) -> Result<(Value, Vec<String>), Problem> {
    let (text, warnings) = into_json(form(parts), Some("cut"), request, &LIMITS)?;
    Ok((serde_json::from_slice(&text).unwrap(), warnings.into_iter().map(|warning| warning.detail).collect()))
}

fn raw(datatype: &str, bytes: &[u8]) -> Value {
    json!({"dtype": datatype, "data": base64_simd::STANDARD.encode_to_string(bytes)})
}

#[test]
fn values_are_spelled_as_flags_spell_them() {
    for (field, text, expected) in [
        ("detector", "ep", json!("ep")),
        ("outputs", "bits, llr", json!(["bits", "llr"])),
        ("seed", "18446744073709551615", json!(u64::MAX)),
        ("trials", "100_000", json!(1e5)),
        ("conjugate", "True", json!(true)),
        ("ebn0_db", "0:4:2", json!([0.0, 2.0, 4.0])),
        ("gains", "1,0.5+0.5j", json!({"re": [[1.0, 0.5]], "im": [[0.0, 0.5]]})),
        ("gains", "2j", json!({"re": 0.0, "im": 2.0})),
        ("gains", "1\n2\n4\n", json!([1.0, 2.0, 4.0])),
        ("sent", "0,1/1,1", json!([[1.0, -1.0], [-1.0, -1.0]])),
        ("preamble", "011", json!([0.0, 1.0, 1.0])),
        ("preamble", "10\n11\n", json!([[1.0, 0.0], [1.0, 1.0]])),
        ("codes", "gps-ca", json!({"family": "gps-ca"})),
        ("codes", r#"{"bits": [0, 1]}"#, json!({"bits": [0, 1]})),
        ("codes", "1,1/1,-1", json!([[1.0, 1.0], [1.0, -1.0]])),
    ] {
        assert_eq!(
            read(Request::Other, &[(field, text.as_bytes()), ("blank", b"")]).unwrap().0,
            json!({field: expected})
        );
    }
    let family = [("family", &b"gold"[..]), ("degree", b"5"), ("code-seed", b"1")];
    assert_eq!(read(Request::Other, &family).unwrap().0, json!({"codes": {"family": "gold", "degree": 5, "seed": 1}}));
    assert_eq!(read(Request::Codes, &family[..2]).unwrap().0, json!({"family": "gold", "degree": 5}));
}

#[test]
fn a_capture_brings_its_rate_unless_a_part_gives_another() {
    let wav = [&wav_header(1, 2, 8, 4)[..], &[1, 2, 3, 4]].concat();
    let signal = ("signal@a.wav", &wav[..]);
    assert_eq!(
        read(Request::Capture, &[signal]).unwrap().0,
        json!({"signal": raw("cu8", &[1, 2, 3, 4]), "sample_rate": 48e3})
    );
    assert_eq!(read(Request::Capture, &[signal, ("sample_rate", b"7")]).unwrap().0["sample_rate"], 7);
    assert_eq!(read(Request::Capture, &[signal, ("samples_per_chip", b"2")]).unwrap().0.get("sample_rate"), None);
    let in_hertz = [signal, ("samples_per_chip", b"2"), ("chip_rate", b"24e3")];
    assert_eq!(read(Request::Capture, &in_hertz).unwrap().0["sample_rate"], 48e3);
    assert_eq!(read(Request::Frames, &[signal, ("codes", b"1,-1")]).unwrap().0.get("sample_rate"), None);
}

#[test]
fn only_whole_frames_are_kept_and_the_rest_is_told() {
    let captures = json!([{"core:sample_start": 0}, {"core:sample_start": 3, "core:global_index": 5}]);
    let archive = sigmf(json!({}), captures, &[0, 1, 2, 5, 6, 7, 8]);
    let (request, warnings) = read(Request::Frames, &[("signal@a.sigmf", &archive), ("codes", b"1,-1")]).unwrap();
    assert_eq!(request["signal"], raw("ri8", &[0, 1, 6, 7]));
    assert!(warnings[0].starts_with("2 samples were lost") && warnings[1].contains("only 1 of 2"), "{warnings:?}");
}

#[test]
fn two_parts_make_a_sigmf_pair() {
    let metadata = json!({"global": {"core:datatype": "ri8", "despread:codes": [[1, -1]]}}).to_string();
    let parts = [("signal@a.sigmf-data", &[1, 2][..]), ("signal@a.sigmf-meta", metadata.as_bytes())];
    assert_eq!(read(Request::Frames, &parts).unwrap().0, json!({"codes": [[1, -1]], "signal": raw("ri8", &[1, 2])}));
    assert!(read(Request::Frames, &parts[1..]).unwrap_err().detail.contains("send the .sigmf-data too"));
}

#[test]
fn a_saved_request_gives_the_fields_that_have_no_part() {
    let saved = json!({"codes": [[1, -1]], "signal": [0.5, -0.5], "detector": "ep", "tolerance": 0}).to_string();
    let (request, _) = read(Request::Frames, &[("signal@a.json", saved.as_bytes()), ("detector", b"exact")]).unwrap();
    let signal = raw("rf64_le", &doubles([0.5, -0.5]));
    assert_eq!(request, json!({"codes": [[1, -1]], "signal": signal, "detector": "exact", "tolerance": 0}));
}

#[test]
fn nothing_unpacks_past_the_limit() {
    let zeros = vec![0; 60_000];
    let array = zip(&[("a.npy", npy("|i1", false, "120000,", &zeros.repeat(2)))], true);
    let matlab = mat(&[mat_variable("a", &[1, 60_000], &[&vec![0; 60_000]])], true, false);
    let table = gzip(&npy("|i1", false, "60000,", &zeros));
    for parts in [
        vec![("signal@a.cu8.gz", &gzip(&zeros.repeat(2))[..])],
        vec![("signal@a.npz", &array)],
        vec![("signal@a.mat", &matlab)],
        vec![("signal@a.npy.gz", &table), ("codes@a.npy.gz", &table)],
    ] {
        let problem = read(Request::Capture, &parts).unwrap_err();
        assert!(problem.fault == Fault::TooLarge && problem.detail.contains("--max-body"), "{problem:?}");
    }
    assert!(read(Request::Capture, &[("signal@a.npy.gz", &table)]).is_ok());
    assert_eq!(into_json(gzip(&[b' '; 100_001]), None, Request::Other, &LIMITS).unwrap_err().fault, Fault::TooLarge);
    assert_eq!(into_json(gzip(&[b' '; 100_000]), None, Request::Other, &LIMITS).unwrap().0.len(), 100_000);
}

#[test]
fn a_table_is_refused_before_it_takes_too_much_memory() {
    let limits = Limits { max_memory: 1 << 20, ..LIMITS };
    for table in ["a,".repeat(45_000), "[1]".repeat(33_000)] {
        let problem =
            into_json(form(&[("codes@a", table.as_bytes())]), Some("cut"), Request::Other, &limits).unwrap_err();
        assert!(problem.fault == Fault::TooLarge && problem.detail.contains("--max-memory"), "{problem:?}");
    }
}

#[test]
fn a_fault_names_its_part() {
    let signal = ("signal@a.bin", &[0, 1, 2, 3][..]);
    for (parts, field, expected) in [
        (
            vec![signal, ("codes", b"1,-1")],
            "signal",
            "signal (\"a.bin\"): it looks like raw samples; give their type, as in dtype cf32_le",
        ),
        (vec![signal, ("dtype", b"float")], "dtype", "use a SigMF datatype"),
        (vec![("codes@c.csv", b"1,-1\n1,x\n")], "codes", "line 2, column 2"),
        (vec![("gains", br#"[1], "detector": ["ep"]"#)], "gains", "it is not JSON"),
        (vec![("seed", b"1"), ("seed", b"2")], "seed", "given twice"),
        (vec![("codes", b"Cargo.toml")], "codes", "no row of numbers"),
    ] {
        let problem = read(Request::Frames, &parts).unwrap_err();
        assert_eq!((problem.fault, problem.field.as_deref()), (Fault::Invalid, Some(field)), "{problem:?}");
        assert!(problem.detail.contains(expected), "{problem:?}");
    }
}

#[test]
fn a_broken_form_is_malformed() {
    assert_eq!(boundary(r#"Multipart/Form-Data; charset=utf-8; Boundary="a;b""#).as_deref(), Some("a;b"));
    assert_eq!(boundary("application/json; boundary=cut"), None);
    let whole = form(&[("seed", b"1")]);
    for (body, boundary) in [(&whole[..], ""), (&whole, "other"), (&whole[..whole.len() - 9], "cut")] {
        assert_eq!(into_json(body.into(), Some(boundary), Request::Other, &LIMITS).unwrap_err().code, "invalid_form");
    }
    assert_eq!(into_json(b"{}".into(), Some(""), Request::Other, &LIMITS).unwrap().0, b"{}");
}
