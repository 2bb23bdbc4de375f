//! Generates the gRPC service from its description, in Rust alone, so that building needs no `protoc`.

#[cfg(feature = "command")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).open_file("despread/v1/despread.proto")?;
    let descriptors = std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin");
    std::fs::write(descriptors, compiler.encode_file_descriptor_set())?;
    let generator = tonic_prost_build::configure().build_client(false).build_transport(false);
    let generator = generator.bytes(".despread.v1.RawSamples").bytes(".despread.v1.DetectStreamRequest");
    let generator = generator.bytes(".despread.v1.ReceiveStreamRequest");
    let generator = generator.boxed(".despread.v1.ReceiveStreamRequest.part.config");
    Ok(generator.boxed(".despread.v1.DetectStreamRequest.part.config").compile_fds(compiler.file_descriptor_set())?)
}

#[cfg(not(feature = "command"))]
fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
