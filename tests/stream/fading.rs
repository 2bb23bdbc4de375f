//! QAM, codes for each frame and scrambling, by every transport.

use serde_json::{Value, json};

use crate::scene::{CHIPS, Scene, table};
use crate::server::Server;

/// A `.npy` file of complex doubles.
fn npy(shape: &str, re: &Value, im: &Value) -> Vec<u8> {
    fn flat(value: &Value) -> Vec<f64> {
        value.as_array().map_or_else(|| vec![value.as_f64().unwrap()], |list| list.iter().flat_map(flat).collect())
    }
    let header = format!("{:<117}\n", format!("{{'descr': '<c16', 'fortran_order': False, 'shape': ({shape})}}"));
    let numbers = flat(re).into_iter().zip(flat(im)).flat_map(|(re, im)| [re, im]).flat_map(f64::to_le_bytes);
    b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain(numbers).collect()
}

#[test]
fn generated_qam_on_fading_is_detected_by_the_service_and_the_command() {
    let server = Server::start("");
    let wanted = json!({"chips": 12, "users": 5, "ebn0_db": 25, "frames": 90,
        "modulation": "64qam", "rayleigh": true, "seed": 1});
    let mut request = server.post("/v1/generate", &wanted).ok();
    request["detector"] = json!("auto");
    let reply = server.detect(&request).ok();
    assert_eq!(json!([reply["detector"], reply["bit_errors"], reply["warnings"]]), json!(["ep", 0, []]));
    assert_eq!(server.metric("cache_bytes"), 0.0);

    let scene = Scene::new(1);
    scene.save("codes.npy", npy("90, 5, 12", &request["codes"]["re"], &request["codes"]["im"]));
    scene.save("signal.npy", npy("90, 12", &request["signal"]["re"], &request["signal"]["im"]));
    let outcome =
        scene.run("detect --codes codes.npy signal.npy --modulation 64qam --detector auto --format bits", &[]);
    let sent: Vec<Vec<i8>> = serde_json::from_value(request["sent"].clone()).unwrap();
    assert_eq!(outcome.ok(), Vec::from_iter(sent.concat().into_iter().map(|symbol| u8::from(symbol < 0))));

    request["codes"]["im"][3].as_array_mut().unwrap().pop();
    let problem = server.detect(&request).problem(422, "shape_mismatch");
    assert!(problem["detail"].as_str().unwrap().contains("codes.im[3] has 4 rows"), "{problem}");
}

#[test]
fn the_command_descrambles_with_a_file_of_bits() {
    let mut scene = Scene::new(200);
    let bits: Vec<u8> = scene.bits.concat()[..7 * CHIPS + 3].into();
    let chips = bits.iter().cycle().map(|&bit| 1.0 - 2.0 * f64::from(bit));
    scene.frames.iter_mut().flatten().zip(chips).for_each(|(sample, chip)| *sample *= chip);
    scene.save("signal.raw", scene.bytes());
    scene.save("pn.csv", table(&[bits], ",", u8::to_string));
    scene.assert_detected("--dtype cf32_le signal.raw --scrambling pn.csv");
}
