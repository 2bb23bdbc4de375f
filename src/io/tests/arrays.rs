//! `.npy`, `.npz`, MAT-files, and arrays in brackets.

use proptest::collection::vec;
use proptest::prelude::*;

use super::files::{doubles, gzip, mat, mat_variable, npy, zip};
use super::{Reading, assert_refused, config, real};
use crate::Complex64;
use crate::io::table::{Value, read_value};

fn read(bytes: impl AsRef<[u8]>) -> Result<super::Rows, String> {
    Reading::default().table(bytes, "codes")
}

fn ramp(length: i16) -> Vec<i16> {
    (0..length).collect()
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
        assert_refused(Reading::piped(99).table(npy(descr, false, shape, &[0; 16]), "codes"), expected);
    }
}

#[test]
fn a_written_header_keeps_its_length_as_the_shape_grows() {
    assert_eq!(crate::io::npy::header("<f8", &[u64::MAX; 3]).len(), crate::io::npy::header("|u1", &[0]).len());
    let file = [crate::io::npy::header("<f8", &[2, 3]), doubles([1, 2, 3, 4, 5, 6])].concat();
    assert_eq!(read(file), real(&[&[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]]));
}

#[test]
fn the_array_is_the_one_chosen_or_named_or_the_only_one_that_fits() {
    let file = |names: [&'static str; 3]| {
        let variables = [
            mat_variable("Fs", &[1, 1], &[&[8000]]),
            mat_variable(names[0], &[4, 8], &[&[1; 32]]),
            mat_variable(names[1], &[1, 80], &[&ramp(80)]),
            mat_variable(names[2], &[1, 40], &[&[7; 40]]),
        ];
        mat(&variables, true, false)
    };
    let length = |names, variables, chips| {
        Reading { variables, chips, ..Reading::default() }.samples(file(names)).map(|it| it.numbers().len())
    };
    assert_eq!(length(["C", "rx", "signal"], "", Some(8)), Ok(40));
    assert_eq!(length(["C", "rx", "signal"], "rx", Some(8)), Ok(80));
    assert_eq!(length(["C", "rx", "sent"], "", Some(8)), Ok(80));
    assert_eq!(length(["C", "rx", "bits"], "", Some(16)), Ok(80));
    assert_eq!(length(["C", "rx", "bits"], "", None), Ok(80));
    assert_eq!(length(["C", "rx", "bits"], "sent=bits", Some(8)), Ok(80));
    assert_refused(
        length(["C", "rx", "bits"], "", Some(8)),
        r#"it has "rx" (80), "bits" (40); choose signal with --variable"#,
    );
    assert_refused(
        length(["C", "rx", "bits"], "signal=tx", Some(8)),
        r#"no array "tx"; it has "Fs" (one number), "C" (4 × 8)"#,
    );
    assert_eq!(read(file(["C", "rx", "bits"])), real(&[&[1.0; 8][..]; 4]));

    let received = Reading::frames(16).samples(file(["C", "rx", "bits"])).unwrap();
    assert_eq!(received.sample_rate, Some(8000.0));
    assert_eq!(received.remarks, "reading \"rx\" (80) as signal; --variable picks another\n");
}

#[test]
fn a_name_that_no_array_has_is_pointed_out() {
    let file = mat(&[mat_variable("rx", &[1, 80], &[&ramp(80)])], false, false);
    let remarks = Reading { variables: "tx", ..Reading::default() }.samples(file).unwrap().remarks;
    assert!(remarks.contains(r#"reading "rx" (80) as signal"#), "{remarks}");
}

#[test]
fn what_is_known_and_not_read_is_named() {
    let sheet = zip(&[("xl/workbook.xml", vec![])], true);
    let others = zip(&[("notes.txt", vec![])], false);
    let cut = mat(&[mat_variable("x", &[1, 9], &[&ramp(9)])], false, false);
    for (bytes, expected) in [
        (&b"MATLAB 7.3 MAT-file, Platform"[..], "save it again with -v7"),
        (&mat(&[], false, false), "not in a struct or cell"),
        (&cut[..cut.len() - 8], "damaged or cut short"),
        (&sheet, "save the sheet as CSV"),
        (&others, "neither a SigMF recording nor .npy"),
        (b"PK\x03\x04 and more", "zip archive that is damaged"),
        (&gzip(&gzip(b"1,2")), "twice"),
    ] {
        assert_refused(read(bytes), expected);
    }
}

#[test]
fn a_wrong_checksum_is_refused() {
    let array = npy("<f8", false, "4,", &doubles([1, 2, 3, 4]));
    let mut archive = zip(&[("codes.npy", array.clone())], true);
    let directory = memchr::memmem::find(&archive, b"PK\x01\x02").unwrap();
    archive[directory + 16] ^= 1;
    let mut packed = gzip(&array);
    *packed.iter_mut().nth_back(5).unwrap() ^= 1;
    let mut matlab = mat(&[mat_variable("codes", &[1, 9], &[&ramp(9)])], true, false);
    *matlab.last_mut().unwrap() ^= 1;
    assert_refused(read(archive), "checksum is wrong");
    assert_refused(read(packed), "gzip data is damaged");
    assert!(read(matlab).is_err());
}

#[test]
fn arrays_in_brackets_keep_their_rows() {
    for text in [
        "[[ 1 -1\n   0.5]\n [-1  1\n   2.]]",
        "array([[ 1. , -1. ,  0.5],\n       [-1. ,  1. ,  2. ]], dtype=float32)",
        "tensor([[1., -1., .5], [-1., 1., 2.]], device='cuda:0')",
        "[array([1, -1, 0.5], dtype=float16), array([-1, 1, 2], dtype=float16)]",
        "[[np.float64(1.0), np.float64(-1.0), np.float64(0.5)], [-1, 1, 2,],]",
        "C = [1 -1 0.5; -1 1 2];",
        "C = [1, -1, 0.5\n     -1, 1, 2]",
        "[\n1 -1 0.5\n-1 1 2\n]",
        "[1, -1, 0.5]\n[-1, 1, 2]\n",
        "user 0: [ 1. -1.\n 0.5]\nuser 1: [-1  1\n 2]\n",
    ] {
        assert_eq!(read(text), real(&[&[1.0, -1.0, 0.5], &[-1.0, 1.0, 2.0]]), "{text}");
    }
    for text in ["[[ True False False]\n [False  True  True]]", "[[true, false, false], [false, true, true]]"] {
        assert_eq!(read(text), real(&[&[1.0, 0.0, 0.0], &[0.0, 1.0, 1.0]]), "{text}");
    }
    let complex = Ok(vec![vec![Complex64::new(1.0, 2.0), Complex64::new(-0.5, -1e-3), Complex64::new(-3.0, 0.0)]]);
    for text in ["[ 1. +2.j -0.5-1.e-03j -3.  +0.j ]", "[(1+2j), (-0.5-0.001j), -3]", "[1 + 2i -0.5 - 0.001i -3]"] {
        assert_eq!(read(text), complex, "{text}");
    }
    assert_eq!(read("range: [0, 1]\n1,2,4\n"), real(&[&[1.0, 2.0, 4.0]]));
    for (text, expected) in [
        ("[[1 -1 ... 1]\n [1 1 ... 1]]", "values are left out"),
        ("[[1 -1 1]\n [1 1]]", "line 2: a row has the shape [2], but the first has [3]"),
        ("[[1, -1], [1,", "left open"),
        ("[1,5 2,5]", "\"5 2\" is not a finite number"),
        ("[1,, 2]", "a cell is empty"),
        ("[1 nan]", "not a finite number"),
        ("[1 2] 3", "outside the brackets"),
        ("[[1 2] 3]", "beside lists"),
    ] {
        assert_refused(read(text), expected);
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn three_axes_come_out_in_order_from_every_format(a in 2..5_i16, b in 2..5_i16, c in 2..4_i16, compressed: bool) {
        let by_columns: Vec<i16> =
            (0..c).flat_map(|k| (0..b).flat_map(move |j| (0..a).map(move |i| (i * b + j) * c + k))).collect();
        let shape = format!("{a}, {b}, {c}");
        let fortran = npy("<f8", true, &shape, &doubles(by_columns.clone()));
        for file in [
            npy("<f8", false, &shape, &doubles(ramp(a * b * c))),
            zip(&[("codes.npy", fortran.clone())], compressed),
            gzip(&fortran),
            mat(&[mat_variable("codes", &[a as u32, b as u32, c as u32], &[&by_columns])], compressed, false),
        ] {
            let read = Reading::default().with(&file, |input, read| read_value(input, "", "codes", read));
            let Ok((Value::Numbers(array), _)) = read else { panic!("no array") };
            prop_assert_eq!(array.shape(), [a, b, c].map(|length| length as usize));
            prop_assert!(array.iter().map(|value| value.re as i16).eq(0..a * b * c));
        }
    }

    #[test]
    fn a_complex_vector_of_matlab_is_read_however_it_was_saved(
        samples in vec(any::<[i16; 2]>(), 1..200),
        (compressed, big_endian, is_row) in any::<(bool, bool, bool)>(),
        step in prop::option::of(1..300_usize),
    ) {
        let length = samples.len() as u32;
        let [re, im] = [0, 1].map(|part| samples.iter().map(|sample| sample[part]).collect::<Vec<_>>());
        let variable = mat_variable("signal", &if is_row { [1, length] } else { [length, 1] }, &[&re, &im]);
        let received =
            Reading { step, ..Reading::default() }.samples(mat(&[variable], compressed, big_endian)).unwrap();
        prop_assert_eq!(&received.datatype, "cf32_le");
        prop_assert_eq!(received.numbers(), samples.as_flattened().iter().map(|&it| f64::from(it)).collect::<Vec<_>>());
    }
}
