//! WAV, SigMF, `.sdriq`, the File Meta Sink, and gzip around any of them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::files::{chunk, file_meta_segment, gzip, rf64, sdriq, sigmf, tar, wav_header};
use super::{Reading, Received, assert_refused, config};
use crate::io::formats::time::Time;
use crate::io::{Gap, SourceOptions};

const SAMPLES: &[u8; 24] =
    b"\x81\x02\x83\x04\x85\x06\x87\x08\x89\x0a\x8b\x0c\x8d\x0e\x8f\x10\x91\x12\x93\x14\x95\x16\x97\x18";

fn with_datatype(name: &str) -> Reading {
    Reading { source: SourceOptions { datatype: name.parse().ok(), ..SourceOptions::default() }, ..Reading::default() }
}

#[test]
fn a_known_header_is_never_taken_for_samples() {
    for (file, rate_hz) in [
        ([&wav_header(1, 2, 16, 24)[..], SAMPLES].concat(), Some(48e3)),
        (rf64(SAMPLES), Some(48e3)),
        (sdriq(16, SAMPLES), Some(2e6)),
        (file_meta_segment(0, 0.0, SAMPLES), Some(1e3)),
        (gzip(&sdriq(16, SAMPLES)), Some(2e6)),
    ] {
        for reading in [Reading::default(), with_datatype("ci16_le")] {
            let received = reading.samples(&file).unwrap();
            assert_eq!(
                (&*received.datatype, &received.bytes[..], received.sample_rate),
                ("ci16_le", &SAMPLES[..], rate_hz)
            );
        }
        assert_refused(with_datatype("cf32_le").samples(&file), "is ci16_le but --dtype is cf32_le");
    }
    assert_eq!(with_datatype("cu8").samples(gzip(SAMPLES)).unwrap().bytes, SAMPLES);
    assert_eq!(Reading { name: "a.CU8.gz", ..Reading::default() }.samples(gzip(SAMPLES)).unwrap().datatype, "cu8");
    assert_refused(with_datatype("cu8").samples(super::files::mat(&[], false, false)), "--dtype is for raw samples");
    assert_refused(with_datatype("cu8").samples(b"\xfd7zXZ\0\0\x04"), "xzcat");
    assert_refused(Reading { name: "a.sdriq", ..with_datatype("ci16_le") }.samples([0; 64]), "header is damaged");
}

#[test]
fn a_wav_header_with_the_wrong_length_loses_no_samples() {
    let list = chunk(b"LIST", b"INFO");
    for (declared, after, remark) in [
        (24, &list[..], ""),
        (0, &[], "counts 0 bytes of samples, but 24 follow"),
        (8, &[], "counts 8 bytes of samples, but 24 follow"),
        (u32::MAX, &[], ""),
        (400, &[], "warning: the WAV header promises 400 bytes of samples, but has 24"),
    ] {
        let received =
            Reading::default().samples([&wav_header(1, 2, 16, declared), &SAMPLES[..], after].concat()).unwrap();
        assert_eq!(received.bytes, SAMPLES, "{declared}");
        assert!(received.remarks.contains(remark) && received.remarks.is_empty() == remark.is_empty(), "{received:?}");
    }
}

#[test]
fn a_wav_of_many_channels_asks_for_one() {
    let channel =
        |index| Reading { source: SourceOptions { channel: index, ..SourceOptions::default() }, ..Reading::default() };
    let file = |channels| [&wav_header(1, channels, 8, 6)[..], &[1, 2, 3, 4, 5, 6]].concat();
    assert_refused(channel(None).samples(file(3)), "it has 3 channels; give --channel, from 0 to 2");
    assert_eq!(channel(Some(2)).samples(file(3)).unwrap().bytes, [3, 6]);
    assert_eq!(channel(Some(1)).samples(file(2)).map(|it| (it.datatype, it.bytes)), Ok(("ru8".into(), vec![2, 4, 6])));
    assert_refused(channel(None).samples(wav_header(7, 1, 8, 0)), "encoding 7");
}

#[test]
fn the_times_of_a_file_meta_sink_show_what_was_lost() {
    let segment = |fraction| file_meta_segment(1_700_000_000, fraction, SAMPLES);
    let received = Reading::default().samples([segment(0.5), segment(0.506), segment(0.612)].concat()).unwrap();
    assert_eq!((received.bytes, received.gaps), (SAMPLES.repeat(3), vec![(Gap::Lost(100), 112)]));
    let headers = segment(0.5)[..150].repeat(2);
    assert_refused(Reading::default().samples(headers), "detached headers");
}

/// Of 24 samples at 1 kHz, with a second capture at sample 10.
fn captures(first: Value, mut second: Value) -> Received {
    second["core:sample_start"] = json!(10);
    let received =
        Reading::default().samples(sigmf(json!({"core:sample_rate": 1000}), json!([first, second]), SAMPLES));
    received.inspect(|received| assert_eq!(received.bytes, SAMPLES)).unwrap()
}

#[test]
fn sigmf_counters_show_what_was_lost() {
    let index = |index: u64| json!({"core:global_index": index});
    for (first, second, gaps) in [
        (json!({}), index(17), vec![(Gap::Lost(7), 17)]),
        (index(500), index(510), vec![]),
        (index(500), json!({}), vec![]),
        (index((1 << 60) + 1), index((1 << 60) + 12), vec![(Gap::Lost(1), 11)]),
        (index(u64::MAX - 10), index(u64::MAX), vec![]),
        (index(0), index(u64::MAX), vec![(Gap::Uncounted, 10)]),
    ] {
        let received = captures(first.clone(), second);
        assert_eq!((received.gaps, received.restarts), (gaps, 0), "{first}");
    }
}

#[test]
fn sigmf_times_show_what_was_lost() {
    let at = |time: &str| json!({"core:datetime": format!("2025-{time}")});
    for (first, second, gaps, remark) in [
        ("01-01T00:00:00Z", "01-01T00:00:00.010Z", vec![], ""),
        ("02-28T23:59:59.995Z", "03-01T00:00:00.025Z", vec![(Gap::Lost(20), 30)], ""),
        ("01-01T00:00:00.000Z", "01-01T01:00:00.010+01:00", vec![], ""),
        ("01-01T00:00:00Z", "01-01T00:00:00Z", vec![], ""),
        ("01-01T00:00:00Z", "01-01T00:00:05Z", vec![(Gap::Lost(4990), 5000)], "too coarse"),
        ("01-01T00:00:05.000Z", "01-01T00:00:00.000Z", vec![], "alignment may have been lost"),
    ] {
        let received = captures(at(first), at(second));
        assert_eq!(received.gaps, gaps, "{second}");
        assert!(received.remarks.contains(remark) && received.remarks.is_empty() == remark.is_empty(), "{received:?}");
    }
    let counted = json!({"core:global_index": 30, "core:datetime": "2025-01-01T00:00:00.030Z"});
    assert_eq!(captures(at("01-01T00:00:00Z"), counted).gaps, [(Gap::Lost(20), 30)]);
    // `date -u -d 2024-02-29T12:00:00 +%s`
    assert_eq!(Time::parse("2024-02-29T12:00:00.25Z").unwrap().0, Time { seconds: 1_709_208_000, fraction: 0.25 });
}

#[test]
fn only_a_required_extension_gets_a_warning() {
    let extensions = json!([{"name": "antenna", "optional": true}, {"name": "secret", "optional": false}]);
    let received =
        Reading::default().samples(sigmf(json!({"core:extensions": extensions}), json!([]), SAMPLES)).unwrap();
    assert_eq!(
        received.remarks,
        "warning: the recording requires the SigMF extension \"secret\", which is ignored here\n"
    );
}

#[test]
fn an_archive_is_read_within_itself() {
    let escaping = json!({"global": {"core:datatype": "ri8", "core:dataset": "../../Cargo.toml"}}).to_string();
    assert_refused(Reading::default().samples(tar(&[("a.sigmf-meta", escaping.into())])), "no .sigmf-data beside it");

    let metadata = || json!({"global": {"core:datatype": "ri8"}}).to_string().into_bytes();
    let files = [
        ("../a.sigmf-meta", metadata()),
        ("../a.sigmf-data", vec![1]),
        ("b.sigmf-meta", metadata()),
        ("b.sigmf-data", vec![2]),
    ];
    assert_refused(Reading::default().samples(tar(&files)), r#"the recordings "a", "b"; choose one with --variable"#);
    assert_eq!(Reading { variables: "a", ..Reading::default() }.samples(gzip(&tar(&files))).unwrap().bytes, [1]);
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_wav_gives_its_samples_however_it_arrives(
        (encoding, bits, number)
            in select(&[(1, 8, "u8"), (1, 16, "i16_le"), (1, 24, "i32_le"), (3, 32, "f32_le"), (3, 64, "f64_le")][..]),
        channels in 1..=2_u16,
        mut samples in vec(any::<u8>(), 48..200),
        (packed, skip) in (any::<bool>(), 0..3_usize),
        step in prop::option::of(1..100_usize),
    ) {
        samples.truncate(samples.len() / 48 * 48);
        let header = wav_header(encoding, channels, bits, samples.len() as u32);
        let file = [header, samples.clone(), chunk(b"LIST", b"INFO")].concat();
        let source = SourceOptions { skip: skip as u64, ..SourceOptions::default() };
        let received =
            Reading { step, source, ..Reading::default() }.samples(if packed { gzip(&file) } else { file }).unwrap();
        let kept = &samples[skip * usize::from(channels * bits / 8)..];
        let expected =
            if bits == 24 { kept.chunks(3).flat_map(|it| [0, it[0], it[1], it[2]]).collect() } else { kept.to_vec() };
        prop_assert_eq!(received.datatype, format!("{}{number}", if channels == 2 { 'c' } else { 'r' }));
        prop_assert_eq!(received.bytes, expected);
    }

    #[test]
    fn raw_samples_pass_whole_however_they_are_cut(samples in vec(any::<[u8; 8]>(), 1..40), step in 1..30_usize) {
        let bytes = samples.concat();
        let received =
            Reading { step: Some(step), ..with_datatype("cf32_le") }.samples([&bytes[..], &[0; 3]].concat()).unwrap();
        prop_assert_eq!(received.bytes, bytes);
        prop_assert!(received.largest_push.is_multiple_of(8) && received.remarks.contains("only 3 of 8 bytes"));
    }
}
