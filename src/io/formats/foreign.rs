//! Formats that are not read, but are known, so that their bytes never pass for samples.

/// A file's first bytes, and what to tell its owner.
pub(super) const FORMATS: [(&[u8], &str); 12] = [
    (b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"),
    (b"MATLAB 7.3 MAT-file", "it is a MAT-file of version 7.3, which is HDF5; save it again with -v7"),
    (b"\x89HDF", "it is HDF5; save the array with numpy.save"),
    (b"\xfd7zXZ\0", "it is compressed with xz; unpack it first, or pipe it in through xzcat"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with Zstandard; unpack it first, or pipe it in through zstdcat"),
    (b"BZh91AY&SY", "it is compressed with bzip2; unpack it first, or pipe it in through bzcat"),
    (b"7z\xbc\xaf\x27\x1c", "it is a 7-Zip archive; unpack it, and name a file in it"),
    (b"fLaC", "it is FLAC; convert it to WAV, as with flac -d"),
    (b"RIFX", "it is a big-endian WAV file; convert it, as with sox IN.wav -L OUT.wav"),
    (b"riff\x2e\x91\xcf\x11", "it is Wave64; convert it, as with sox IN.w64 OUT.wav"),
    (b"BLUEEEEI", "it is a BLUE file; convert it to SigMF"),
    (b"BLUEIEEE", "it is a BLUE file; convert it to SigMF"),
];
