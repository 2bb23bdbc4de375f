//! The code families by their defining properties, and the forms that codes come in.

use std::collections::BTreeSet;

use despread::FamilyName::{Gold, GpsCa, Kasami, Ovsf, Random, Walsh};
use despread::ndarray::{Array2, ArrayView1, Axis, array};
use despread::{Codes, Family, FamilyName};

use crate::air::*;

/// The values that the periodic correlation of two codes takes, at shifts from `first` on.
fn correlations(a: ArrayView1<f64>, b: ArrayView1<f64>, first: usize) -> BTreeSet<i32> {
    let twice: Vec<f64> = b.iter().chain(b).copied().collect();
    (first..a.len()).map(|shift| a.dot(&ArrayView1::from(&twice[shift..][..a.len()])) as i32).collect()
}

fn cross_correlations(codes: &Array2<f64>) -> BTreeSet<i32> {
    let pairs = (0..codes.nrows()).flat_map(|b| (0..b).map(move |a| (a, b)));
    pairs.flat_map(|(a, b)| correlations(codes.row(a), codes.row(b), 0)).collect()
}

fn members(name: FamilyName, degree: u32, indices: &[usize]) -> Array2<f64> {
    family(name, |family| (family.degree, family.indices) = (Some(degree), Some(indices.to_vec()))).unwrap()
}

#[test]
fn gold_codes_have_three_cross_correlations_and_are_made_of_m_sequences() {
    for (degree, peak) in [(3, 5), (5, 9), (6, 17), (7, 17), (9, 33), (10, 65), (11, 65), (13, 129)] {
        let length = (1 << degree) - 1;
        let codes = members(Gold, degree, &[length, length + 1, 0, length - 1][..if degree < 13 { 4 } else { 2 }]);
        assert_eq!(cross_correlations(&codes), BTreeSet::from([-peak, -1, peak - 2]), "degree {degree}");
        for sequence in codes.rows().into_iter().take(2) {
            assert_eq!((sequence.sum(), correlations(sequence, sequence, 1)), (-1.0, BTreeSet::from([-1])));
        }
    }
}

#[test]
fn the_first_gold_codes_are_nearly_orthogonal_when_aligned() {
    let codes = family(Gold, |family| (family.degree, family.users) = (Some(5), Some(32))).unwrap();
    assert_eq!(codes.dot(&codes.t()), Array2::<f64>::eye(32) * 32.0 - 1.0);
}

#[test]
fn small_kasami_sets_meet_their_bound() {
    for degree in [4, 6, 8, 10] {
        let (side, codes) = (1 << (degree / 2), members(Kasami, degree, &[0, 1, 2, (1 << (degree / 2)) - 1]));
        assert_eq!(cross_correlations(&codes), BTreeSet::from([-side - 1, -1, side - 1]));
    }
}

#[test]
fn every_degree_has_a_default_polynomial_of_full_period() {
    for degree in 3..=16 {
        let sequence =
            if degree % 2 == 0 { members(Kasami, degree, &[0]) } else { members(Gold, degree, &[1 << degree]) };
        assert_eq!((sequence.len(), sequence.sum()), ((1 << degree) - 1, -1.0));
    }
}

#[test]
fn gps_codes_begin_as_is_gps_200_lists_them() {
    let octal = [
        0o1440, 0o1620, 0o1710, 0o1744, 0o1133, 0o1455, 0o1131, 0o1454, 0o1626, 0o1504, 0o1642, 0o1750, 0o1764, 0o1772,
        0o1775, 0o1776, 0o1156, 0o1467, 0o1633, 0o1715, 0o1746, 0o1763, 0o1063, 0o1706, 0o1743, 0o1761, 0o1770, 0o1774,
        0o1127, 0o1453, 0o1625, 0o1712,
    ];
    let codes = family(GpsCa, |family| family.prns = Some((1..=32).collect())).unwrap();
    for (code, want) in codes.rows().into_iter().zip(octal) {
        assert_eq!(
            (code.iter().take(10).fold(0, |bits, &chip| bits << 1 | u32::from(chip < 0.0)), code.sum()),
            (want, -1.0)
        );
    }
    assert_eq!(cross_correlations(&codes.select(Axis(0), &[0, 6, 31])), BTreeSet::from([-65, -1, 63]));
    assert_eq!(family(GpsCa, |family| family.indices = Some(vec![6])).unwrap().row(0), codes.row(6));
}

#[test]
fn further_gps_codes_begin_as_is_gps_200_lists_them() {
    let ground = [0o1745, 0o1713, 0o1134, 0o1456, 0o1713];
    let augmentation = [
        0o0671, 0o0536, 0o1510, 0o1545, 0o0160, 0o0701, 0o0013, 0o1060, 0o0245, 0o0527, 0o1436, 0o1226, 0o1257, 0o0046,
        0o1071, 0o0561, 0o1037, 0o0770, 0o1327, 0o1472, 0o0124, 0o0366, 0o0133, 0o0465, 0o0717, 0o0217, 0o1742, 0o1422,
        0o1442, 0o0523, 0o0736, 0o1635, 0o0136, 0o0273, 0o1026, 0o0003, 0o1670, 0o0624, 0o0235, 0o0554, 0o0075, 0o1341,
        0o0042, 0o0115, 0o0207, 0o0204, 0o1576, 0o1142, 0o0040, 0o0107, 0o1643, 0o0553, 0o0317, 0o0415, 0o0123, 0o1267,
        0o1535, 0o0635, 0o0760, 0o0707, 0o1276, 0o1322, 0o0211, 0o1562, 0o0774, 0o0323, 0o0112, 0o1306, 0o0027, 0o1470,
        0o1505, 0o1013, 0o0355, 0o0727, 0o0170, 0o0030, 0o0472, 0o1237, 0o0414, 0o1050, 0o1630, 0o0571, 0o0732, 0o1301,
        0o1173, 0o0020, 0o0447, 0o1114, 0o0341, 0o1024, 0o1046,
    ];
    let codes = family(GpsCa, |family| family.users = Some(210)).unwrap();
    let first_chips =
        |prn: usize| codes.row(prn - 1).iter().take(10).fold(0, |bits, &chip| bits << 1 | u32::from(chip < 0.0));
    assert_eq!((33..=37).map(first_chips).collect::<Vec<_>>(), ground);
    assert_eq!((120..=210).map(first_chips).collect::<Vec<_>>(), augmentation);
    // Every code is balanced, and only PRNs 34 and 37 share one.
    assert!(codes.rows().into_iter().all(|code| code.sum() == -1.0));
    assert_eq!((1..=210).map(first_chips).collect::<BTreeSet<_>>().len(), 209);
    assert_eq!(family(GpsCa, |_| {}).unwrap().nrows(), 32);
}

#[test]
fn walsh_and_ovsf_codes_follow_their_recursions() {
    let all = |name, chips| family(name, |family| (family.chips, family.users) = (Some(chips), Some(chips))).unwrap();
    assert_eq!((all(Walsh, 1), all(Ovsf, 1)), (array![[1.0]], array![[1.0]]));
    for chips in [1, 2, 4, 8, 16, 32, 64] {
        let pair = array![[1.0, 1.0], [1.0, -1.0]];
        assert_eq!(all(Walsh, 2 * chips), despread::ndarray::linalg::kron(&pair, &all(Walsh, chips)));
        let (parents, children) = (all(Ovsf, chips), all(Ovsf, 2 * chips));
        let inherited =
            |(code, chip): (usize, usize)| parents[(code / 2, chip % chips)] * pair[(code % 2, chip / chips)];
        assert_eq!(children, Array2::from_shape_fn(children.dim(), inherited));
        assert_eq!(children.dot(&children.t()), Array2::<f64>::eye(2 * chips) * (2 * chips) as f64);
    }
}

/// Stored requests name their codes by a seed, so this must hold in every release.
#[test]
fn a_seed_gives_the_documented_chips() {
    let mut seed = 42_u64;
    let mut s = [0; 4].map(|_| {
        seed = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (seed ^ seed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ z >> 31
    });
    let outputs = [0; 3 * 3].map(|_| {
        let (output, t) = (s[0].wrapping_add(s[3]).rotate_left(23).wrapping_add(s[0]), s[1] << 17);
        (s[2], s[3]) = (s[2] ^ s[0], s[3] ^ s[1]);
        s = [s[0] ^ s[3], s[1] ^ s[2], s[2] ^ t, s[3].rotate_left(45)];
        output
    });
    let want =
        Array2::from_shape_fn((3, 150), |(k, chip)| 1.0 - 2.0 * (outputs[3 * k + chip / 64] >> (chip % 64) & 1) as f64);
    let named = family(Random, |family| (family.users, family.chips, family.seed) = (Some(3), Some(150), Some(42)));
    assert_eq!(named.unwrap(), want);
}

/// Likewise for the order and the phase of the members of the shift-register families.
#[test]
fn members_keep_their_chips() {
    let bits = |codes: Array2<f64>| codes.iter().map(|&chip| if chip < 0.0 { '1' } else { '0' }).collect::<String>();
    // s[t + 3] = s[t + 1] + s[t] from 111; every third chip of that; and the first plus the second advanced by one.
    assert_eq!(bits(members(Gold, 3, &[7, 8, 1])), ["1110010", "1001110", "1101111"].concat());
    // s[t + 4] = s[t + 1] + s[t] from 1111, and that plus every fifth chip of it.
    assert_eq!(bits(members(Kasami, 4, &[0, 1])), ["111100010011010", "010001111110111"].concat());
}

#[test]
fn a_family_that_cannot_be_built_says_why() {
    type Change = fn(&mut Family);
    let cases: [(FamilyName, Change, &str); 11] = [
        (Gold, |family| family.degree = Some(8), "divisible by 4"),
        (Gold, |family| family.degree = Some(40), "from 3 to 16"),
        (Gold, |family| (family.degree, family.users) = (Some(5), Some(34)), "only 33"),
        (Gold, |family| family.polynomials = Some(vec![vec![5, 1, 0], vec![5, 2, 0]]), "not primitive"),
        (Gold, |family| family.polynomials = Some(vec![vec![5, 2, 0], vec![5, 3, 0]]), "not a preferred pair"),
        (Gold, |family| family.polynomials = Some(vec![vec![5, 2, 0]]), "takes a pair"),
        (Kasami, |family| family.degree = Some(5), "even degree"),
        (Walsh, |family| family.chips = Some(12), "power of two"),
        (Walsh, |family| (family.chips, family.seed) = (Some(8), Some(1)), "does not take seed"),
        (GpsCa, |family| family.prns = Some(vec![0, 1]), "1 to 210"),
        (Random, |family| family.chips = Some(usize::MAX), "past the limit"),
    ];
    for (name, change, words) in cases {
        let error = family(name, |family| (family.users = Some(2), change(family)).1).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn every_form_gives_the_same_codes() {
    let want = Dice::new(1).signs(19, 43);
    let bits = want.mapv(|chip| u8::from(chip < 0.0));
    let byte = |(user, at): (usize, usize)| {
        (0..8).fold(0, |byte, bit| byte << 1 | bits.get((user, 8 * at + bit)).unwrap_or(&1))
    };
    let packed = Array2::from_shape_fn((19, 6), byte);
    for codes in [
        Codes::from_real(want.t().as_standard_layout().t()),
        Codes::from_complex(want.view(), (&want * 0.0).view()),
        Codes::from_bits(bits.view()),
        Codes::from_packed(packed.as_slice().unwrap(), 19, 43),
    ] {
        assert_eq!(codes.map(|codes| (codes.to_real(), codes.to_imaginary())).unwrap(), (want.clone(), None));
    }
}

#[test]
fn bad_codes_are_named() {
    for (result, words) in [
        (Codes::from_real(array![[1.0, f64::NAN]].view()), "codes[0][1] is NaN"),
        (Codes::from_real(array![[1.0, 2.0], [0.0, 0.0]].view()), "codes[1] is all zeros"),
        (Codes::from_real(Array2::<f32>::zeros((0, 4)).view()), "empty"),
        (Codes::from_complex(array![[1.0, 2.0]].view(), array![[1.0]].view()), "same shape"),
        (Codes::from_bits(array![[0, 2]].view()), "codes.bits[0][1] is 2"),
        (Codes::from_packed(&[0; 3], 2, 12), "2 × 2 = 4"),
    ] {
        assert!(result.as_ref().unwrap_err().to_string().contains(words), "{result:?}");
    }
}
