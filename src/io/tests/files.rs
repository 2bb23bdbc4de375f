//! Files in each binary format, written from its specification.

use std::io::Write;

use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use serde_json::{Value, json};

pub fn doubles(values: impl IntoIterator<Item = impl Into<f64>>) -> Vec<u8> {
    values.into_iter().flat_map(|value| value.into().to_le_bytes()).collect()
}

pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

pub fn zip(files: &[(&str, Vec<u8>)], compressed: bool) -> Vec<u8> {
    let mut archive = Vec::new();
    let mut directory = Vec::new();
    for (name, content) in files {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        let stored = if compressed {
            encoder.write_all(content).and_then(|()| encoder.finish()).unwrap()
        } else {
            content.clone()
        };
        let mut crc = flate2::Crc::new();
        crc.update(content);
        let sizes = [crc.sum(), stored.len() as u32, content.len() as u32, name.len() as u32].map(u32::to_le_bytes);
        let fields = [&[20, 0, 0, 0, 8 * u8::from(compressed), 0, 0, 0, 0, 0], sizes.as_flattened()].concat();
        let offset = (archive.len() as u32).to_le_bytes();
        directory.extend([b"PK\x01\x02\x14\0", &fields[..], &[0; 10], &offset, name.as_bytes()].concat());
        archive.extend([b"PK\x03\x04", &fields[..], name.as_bytes(), &stored].concat());
    }
    let count = (files.len() as u16).to_le_bytes();
    let place = [directory.len() as u32, archive.len() as u32].map(u32::to_le_bytes);
    [&archive[..], &directory, b"PK\x05\x06\0\0\0\0", &count, &count, place.as_flattened(), &[0, 0]].concat()
}

pub fn tar(files: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_ustar();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(content.len() as u64);
        header.set_cksum();
        archive.append(&header, &content[..]).unwrap();
    }
    archive.into_inner().unwrap()
}

/// An archive of `ri8` samples, with more `global` fields.
pub fn sigmf(mut global: Value, captures: Value, samples: &[u8]) -> Vec<u8> {
    global["core:datatype"] = json!("ri8");
    let metadata = json!({"global": global, "captures": captures}).to_string().into_bytes();
    tar(&[("a/a.sigmf-data", samples.into()), ("a/a.sigmf-meta", metadata)])
}

pub struct MatVariable {
    pub name: &'static str,
    pub shape: Vec<u32>,
    /// In column-major order: the real parts, and any imaginary ones.
    pub planes: Vec<Vec<i16>>,
}

pub fn mat_variable(name: &'static str, shape: &[u32], planes: &[&[i16]]) -> MatVariable {
    MatVariable { name, shape: shape.into(), planes: planes.iter().map(|&plane| plane.into()).collect() }
}

/// Arrays of the class double, stored as int16, behind a variable that is text.
pub fn mat(variables: &[MatVariable], compressed: bool, big_endian: bool) -> Vec<u8> {
    let word = |value: u32| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() };
    let element = |kind: u32, data: &[u8]| {
        let length = data.len() as u32;
        let tag = if (1..=4).contains(&length) {
            word(length << 16 | kind).into()
        } else {
            [word(kind), word(length)].concat()
        };
        let mut bytes = [&tag, data].concat();
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        bytes
    };
    let stored = |class: u32, MatVariable { name, shape, planes }: &MatVariable| {
        let flags = [word(class + 0x800 * u32::from(planes.len() == 2)), word(0)].concat();
        let shape: Vec<u8> = shape.iter().flat_map(|&length| word(length)).collect();
        let mut content = [element(6, &flags), element(5, &shape), element(1, name.as_bytes())].concat();
        for plane in planes {
            let bytes =
                plane.iter().flat_map(|value| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() });
            content.extend(element(3, &bytes.collect::<Vec<_>>()));
        }
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        let packed = encoder.write_all(&element(14, &content)).and_then(|()| encoder.finish()).unwrap();
        if compressed { [&word(15)[..], &word(packed.len() as u32), &packed].concat() } else { element(14, &content) }
    };
    let header =
        format!("{:124}{}", "MATLAB 5.0 MAT-file, Platform: none", if big_endian { "\x01\0MI" } else { "\0\x01IM" });
    let text = stored(4, &mat_variable("remark", &[1, 3], &[&[97, 98, 99]]));
    [header.into_bytes(), text].into_iter().chain(variables.iter().map(|it| stored(6, it))).flatten().collect()
}

pub fn chunk(name: &[u8; 4], content: &[u8]) -> Vec<u8> {
    [name, &(content.len() as u32).to_le_bytes(), content, &[0][..content.len() % 2]].concat()
}

/// Up to the samples, of which it claims `declared` bytes. The rate is 48 kHz, and SDR#'s own chunk comes before them.
pub fn wav_header(encoding: u16, channels: u16, bits: u16, declared: u32) -> Vec<u8> {
    let words = [encoding, channels, 48_000, 0, 0, 0, channels * bits / 8, bits].map(u16::to_le_bytes);
    let chunks = [chunk(b"fmt ", words.as_flattened()), chunk(b"auxi", &[7; 69])].concat();
    [b"RIFF\0\0\0\0WAVE", &chunks[..], b"data", &declared.to_le_bytes()].concat()
}

pub fn rf64(samples: &[u8]) -> Vec<u8> {
    let sizes = chunk(b"ds64", &[&[0; 8], &(samples.len() as u64).to_le_bytes()[..], &[0; 12]].concat());
    [b"RF64\xff\xff\xff\xffWAVE", &sizes[..], &wav_header(1, 2, 16, u32::MAX)[12..], samples].concat()
}

/// At 2 MHz.
pub fn sdriq(bits: u32, samples: &[u8]) -> Vec<u8> {
    let fields = [2_000_000, 100_000_000, 0, 12345, 0, bits, 0].map(u32::to_le_bytes).concat();
    let mut crc = flate2::Crc::new();
    crc.update(&fields);
    [&fields, &crc.sum().to_le_bytes()[..], samples].concat()
}

/// One segment of a File Meta Sink, of complex shorts at 1 kHz.
pub fn file_meta_segment(seconds: u64, fraction: f64, samples: &[u8]) -> Vec<u8> {
    let long = |value: u64| [&[0x0b], &value.to_be_bytes()[..]].concat();
    let real = |value: f64| [&[0x04], &value.to_be_bytes()[..]].concat();
    let entries = [
        ("strt", long(150)),
        ("bytes", long(samples.len() as u64)),
        ("rx_rate", real(1000.0)),
        ("rx_time", [vec![0x0c, 0, 0, 0, 2], long(seconds), real(fraction)].concat()),
        ("cplx", vec![0x00]),
        ("type", vec![0x03, 0, 0, 0, 1]),
        ("size", vec![0x03, 0, 0, 0, 4]),
        ("version", vec![0x03, 0, 0, 0, 0]),
    ];
    let entry =
        |(key, value): (&str, Vec<u8>)| [&[0x09, 0x07, 0x02, 0, key.len() as u8], key.as_bytes(), &value].concat();
    [&entries.map(entry).concat()[..], &[0x06, 0x06], samples].concat()
}

/// A form whose boundary is `cut`. A name such as `signal@a.wav` gives the part a file's name.
pub fn form(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let part = |&(name, content): &(&str, &[u8])| {
        let name = name.replace('@', "\"; filename=\"");
        [format!("--cut\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n").as_bytes(), content, b"\r\n"]
            .concat()
    };
    parts.iter().flat_map(part).chain(*b"--cut--\r\n").collect()
}
