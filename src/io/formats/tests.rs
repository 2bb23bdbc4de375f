use std::io::Read;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::Format;
use super::npy::Npy;
use super::text::Text;
use crate::Complex64;
use crate::io::{Decimal, Input};

type Rows = Vec<Vec<Complex64>>;

/// A pipe that delivers a few bytes at a time.
struct Trickle(std::io::Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let most = self.1.min(out.len());
        self.0.read(&mut out[..most])
    }
}

fn read_with(bytes: &[u8], step: usize, decimal: Option<Decimal>) -> Result<Rows, String> {
    let read = || -> anyhow::Result<Rows> {
        let (mut input, mut values) = (Input::new(Trickle(std::io::Cursor::new(bytes.into()), step)), Vec::new());
        let width = match Format::of(&mut input)? {
            Format::Npy => {
                let mut array = Npy::open(input)?;
                while array.read(&mut values)? {}
                array.shape.last().map_or(1, |&length| length as usize)
            }
            Format::Text => {
                let mut text = Text::open(input, decimal, true)?;
                while text.read(&mut values, true)? {}
                text.width()
            }
            other => anyhow::bail!("{other:?}"),
        };
        assert!(!values.is_empty() && values.len().is_multiple_of(width));
        Ok(values.chunks(width).map(<[_]>::to_vec).collect())
    };
    read().map_err(|error| format!("{error:#}"))
}

fn read(text: impl AsRef<[u8]>) -> Result<Rows, String> {
    read_with(text.as_ref(), usize::MAX, None)
}

fn real(rows: &[&[f64]]) -> Result<Rows, String> {
    Ok(rows.iter().map(|row| row.iter().map(Complex64::from).collect()).collect())
}

fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn what_surrounds_a_table_is_left_out() {
    for text in [
        "1,-1,0.5\n-1,1,2\n",
        "sep=;\r\nRun 3 of 2024\r\n\r\na;b;c\r\n1;-1;0,5;\r\n;;;\r\n-1;1;2;\r\n",
        ",0,1,2\n0,1,-1,0.5\n1,-1,1,2\n",
        "0,1,2\n1,-1,0.5\n-1,1,2",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1,-1,\"0,5\"\n\"2\",-1,1,2\n",
        "user 0,1,-1,.5\nuser 1,-1,+1,2.\n",
        "Time (s)\ta\tb\tc\tremark\n0.1\t1\t−1\t5E-1\tgood\n0.2\t-1\t1\t2\tbad\n",
        "a,b,c\n,,V\n1,-1,0.5\n-1,1,2\n",
        ",,1,-1,0.5\n,,-1,1,2\n",
        "% MATLAB\n   1.0D+00  -1.0   0.5\r  -1.0\t\t1.0 2.0\r\x1a",
        "[Data]\n1 -1 0,5\n-1 1 2\n",
        "1, -1, 0.5\n# between\n-1, 1, 2\n",
    ] {
        assert_eq!(read(text), real(&[&[1.0, -1.0, 0.5], &[-1.0, 1.0, 2.0]]), "{text}");
    }
    assert_eq!(read("sample,remark\n0.5,good\n2,bad\n"), real(&[&[0.5], &[2.0]]));
}

#[test]
fn headings_in_a_series_are_not_labels() {
    for text in [
        "sample 0,sample 1,sample 2\n1,-1,0.5\n-1,1,2\n",
        "user A,user B,user C\n1,-1,0.5\n-1,1,2\n",
        "frame,User 1,User 2,User 3\n7,1,-1,0.5\n8,-1,1,2\n",
        "Unnamed: 0,t (0),t (1),t (2)\n0,1,-1,0.5\n1,-1,1,2\n",
    ] {
        assert_eq!(read(text), real(&[&[1.0, -1.0, 0.5], &[-1.0, 1.0, 2.0]]), "{text}");
    }
    assert_eq!(read("sample time,sample value\n7,0.5\n8,2\n"), real(&[&[0.5], &[2.0]]));
    assert_eq!(read("sample_time,sample_value\n7,0.5\n8,2\n"), real(&[&[0.5], &[2.0]]));
    assert_eq!(read("time_s,value\n0.001,0.5\n0.002,2\n"), real(&[&[0.5], &[2.0]]));
    for heading in ["sample_re,sample_im", "sample real,sample imag", "user_a,user_b", "t_0,t_1", "user_ann,user_bo"] {
        assert_eq!(read(format!("{heading}\n7,0.5\n8,2\n")), real(&[&[7.0, 0.5], &[8.0, 2.0]]), "{heading}");
    }
}

#[test]
fn a_header_names_the_labels_even_if_its_last_column_is_empty() {
    assert_eq!(read("time,a,b,remark\n0.5,1,-1,\n2.5,-1,2,\n"), real(&[&[1.0, -1.0], &[-1.0, 2.0]]));
    assert_eq!(read("Time series, as recorded, unscaled\n0.5,1\n2.5,-1\n"), real(&[&[0.5, 1.0], &[2.5, -1.0]]));
}

#[test]
fn chips_may_stand_side_by_side() {
    assert_eq!(read("0110\n1000\n"), real(&[&[0.0, 1.0, 1.0, 0.0], &[1.0, 0.0, 0.0, 0.0]]));
    assert_eq!(read("+ - -\n+ + -\n"), real(&[&[1.0, -1.0, -1.0], &[1.0, 1.0, -1.0]]));
}

#[test]
fn complex_numbers_are_read_in_every_spelling() {
    let expected = Ok(vec![vec![Complex64::new(1.0, 2.0)], vec![Complex64::new(-0.5, -1e-3)]]);
    for text in [
        "1+2i\n-0.5-1e-3i",
        " (1+2j)\n (-5.0e-01+-1.0e-03j)",
        "1.0 + 2.0im\n-0.5 - 0.001im",
        "1+2*I\n-0,5-0,001*I",
        "I,Q\n1,2\n-0.5,-0.001",
        "n;Q (V);I (V)\n0;2;1\n1;-0,001;-0,5",
    ] {
        assert_eq!(read(text), expected, "{text}");
    }
    assert_eq!(
        read("1 + 2i   -3j  i 4"),
        Ok(vec![[(1.0, 2.0), (0.0, -3.0), (0.0, 1.0), (4.0, 0.0)].map(|(re, im)| Complex64::new(re, im)).into()])
    );
}

#[test]
fn a_comma_is_a_decimal_mark_only_on_evidence() {
    assert_eq!(read("1,5\n-0,25"), real(&[&[1.5], &[-0.25]]));
    assert_eq!(read("1,5\n2\n3,5"), real(&[&[1.5], &[2.0], &[3.5]]));
    assert_eq!(read("1,5\n3,-2"), real(&[&[1.0, 5.0], &[3.0, -2.0]]));
    assert_eq!(read("1,1\n1,0"), real(&[&[1.0, 1.0], &[1.0, 0.0]]));
    assert_eq!(read_with(b"1,5\n3,25", 99, Some(Decimal::Comma)), real(&[&[1.5], &[3.25]]));
    assert_eq!(read_with(b"1,5\n3,25", 99, Some(Decimal::Point)), real(&[&[1.0, 5.0], &[3.0, 25.0]]));
}

#[test]
fn what_is_in_doubt_is_refused_with_its_line() {
    for (text, expected) in [
        ("\n1,5\n3,25", "line 2 is \"1,5\", which may be one number or two"),
        ("512;-37\n1.024;12\n", "line 2 has \"1.024\", whose point may mark thousands"),
        ("0,5;1\n0.5;1", "line 2, column 1: \"0.5\" has a point, but the decimal mark is a comma"),
        ("1,-1,1\r\n\r\n1,-1\r\n", "line 3 has 2 cells but line 1 has 3"),
        ("1,x,1\n1,-1,1\n1,1,1", "line 1, column 2: \"x\" is not a number"),
        ("1,-1,1,note\n1,-1,1\n1,1,1", "line 1, column 4"),
        ("#N/A,1,1\n1,-1,1", "line 1, column 1: \"#N/A\" is not a finite number"),
        ("0.5x\n0.25\n0.75", "line 1, column 1"),
        ("nan\n0.25", "line 1, column 1: \"nan\" is not a finite"),
        ("x\n\"\"\n0.25", "line 2, column 1: the cell is empty"),
        ("1,,1\n1,1,1", "line 1, column 2: the cell is empty"),
        ("1 (2.5) 3", "line 1, column 2"),
        ("1e999 1", "line 1, column 1"),
        ("I,Q\n0.5\n0.25", "the header names two parts"),
        (",|\n", "no row of numbers"),
        ("only words", "no row of numbers up to line 1"),
        ("PK\x03\x04 and more", "zip archive"),
    ] {
        let message = read(text).expect_err(text);
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn npy_types_without_a_counterpart_in_rust() {
    let halves = [0x3c00_u16, 0xc100, 0x0001, 0x7bff].map(u16::to_be_bytes).concat();
    assert_eq!(read(npy(">f2", false, "4,", &halves)), real(&[&[1.0, -2.5, 2_f64.powi(-24), 65504.0]]));
    assert_eq!(read(npy("|b1", false, "1, 2L", &[1, 0])), real(&[&[1.0, 0.0]]));
    for (descr, shape, expected) in [
        ("|O", "1,", "not a kind of number"),
        ("<f8", "3,", "cut short"),
        ("<f8", "0, 4", "empty"),
        ("<f8", "4294967296, 4294967296", "not NumPy's"),
    ] {
        assert!(read(npy(descr, false, shape, &[0; 16])).unwrap_err().contains(expected), "{descr} {shape}");
    }
}

const SEPARATORS_AND_MARKS: &[(&str, &str)] =
    &[(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), ("  ", ","), (" ", ".")];

/// Text from the pieces that the readers give a meaning to.
fn noise() -> impl Strategy<Value = String> {
    const PIECES: &[&str] = &[
        "\n", "\n", "\r", ",", ",", ";", "\t", " ", " ", "|", "\"", "'", "0", "1", "2", "-", "+", "−", ".", "e", "i",
        "j", "(", ")", "#", "I", "Q", "n", "x", "nan", "1,024", "\u{feff}", "\u{a0}", "é", "\0", "0,1,2", "+ ", "m",
    ];
    vec(select(PIECES), 0..24).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_table_reads_the_same_however_it_was_saved(
        rows in (3..7_usize).prop_flat_map(|width| vec(vec((-1e3..1e3, -1e3..1e3), width), 1..5)),
        (separator, mark) in select(SEPARATORS_AND_MARKS),
        (complex, quote, titled, encoding) in (0..3, select(&["", "\""][..]), any::<bool>(), 0..5),
        end in select(&["\n", "\r\n", "\r", "\r\n\r\n"][..]),
        step in 1..200_usize,
    ) {
        let cell = |&(re, im): &(f64, f64)| {
            let spellings = [format!("{re:e}"), format!("{re}{im:+}i"), format!("({re:e}{im:+e}j)")];
            format!("{quote}{}{quote}", spellings[complex as usize].replace('.', mark))
        };
        let line = |row: &Vec<_>| row.iter().map(cell).collect::<Vec<_>>().join(separator);
        let mut lines: Vec<_> = rows.iter().map(line).collect();
        if titled {
            lines.splice(..0, ["Messung für 4 Nutzer".into(), vec!["chip"; rows[0].len()].join(separator)]);
        }
        let text = lines.join(end);
        let bytes = match encoding {
            0 => text.into_bytes(),
            1 => format!("\u{feff}{text}").into_bytes(),
            2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            3 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        };
        let value = |&(re, im): &(f64, f64)| Complex64::new(re, if complex > 0 { im } else { 0.0 });
        let expected = rows.iter().map(|row| row.iter().map(value).collect()).collect();
        prop_assert_eq!(read_with(&bytes, step, None), Ok(expected));
    }

    #[test]
    fn any_text_gives_finite_numbers_or_a_message(text in noise(), step in 1..40_usize) {
        let rows = read_with(text.as_bytes(), step, None).unwrap_or_default();
        prop_assert!(rows.iter().flatten().all(|value| value.is_finite()));
    }

    #[test]
    fn fortran_order_is_undone(shape in (2..5_i16, 2..5_i16, 2..4_i16)) {
        let (a, b, c) = shape;
        let stored = (0..c).flat_map(|k| (0..b).flat_map(move |j| (0..a).map(move |i| -((i * b + j) * c + k))));
        let data: Vec<u8> = stored.flat_map(i16::to_le_bytes).collect();
        let values = read(npy("<i2", true, &format!("{a}, {b}, {c}"), &data)).unwrap().concat();
        prop_assert!(values.iter().map(|value| -value.re as i16).eq(0..a * b * c));
    }

    #[test]
    fn a_damaged_npy_never_panics(
        descr in select(&["<f2", "<f16", ">c8", "<c32", "|i1", "<u8"][..]),
        fortran: bool,
        damage in vec((any::<Index>(), prop_oneof![any::<u8>(), b'('..=b'9']), 0..4),
        data in vec(any::<u8>(), 192),
    ) {
        let mut bytes = npy(descr, fortran, "2, 3", &data);
        for (at, byte) in &damage {
            *at.get_mut(&mut bytes[..72]) = *byte;
        }
        prop_assert!(read(bytes).is_ok() || !damage.is_empty());
    }
}
