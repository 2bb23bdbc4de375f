//! `despread generate capture`, and the flags that it shares with `despread simulate capture`.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::{RefOr, Schema};

use super::output::{is_npy, json};
use crate::api::Limits;
use crate::api::json::Json;
use crate::api::receive::{CaptureReply, CaptureRequest, Truth, settings_of, to_cf32};
use crate::cli::console;
use crate::cli::family::FamilyArgs;
use crate::cli::field_flags::{FieldFlags, Fields};
use crate::cli::files::TextArgs;
use crate::cli::memory::MemoryArgs;
use crate::cli::saving::{check_writable, write, write_with};
use crate::control::Control;
use crate::io::{npy, sigmf};
use crate::simulate::capture::{Capture, Scene};
use crate::{Codes, Family, FamilyName, api};

pub(super) const EXAMPLES: &str = "Examples:
  despread generate capture --users 56 --active 48 --ebn0-db 6 -o crowd.sigmf
  despread generate capture --symbols 2000 --burst-symbols 200 --preamble 1111100110101 --text 'from {user} ' -o packets.sigmf
  despread generate capture --family gps-ca --active 8 --symbols 10 --ebn0-db 25 -o sky.sigmf";

/// Without other codes, there are so many random ones, of so many chips.
const USERS: usize = 16;
const CHIPS: usize = 63;
/// Samples are made and written this many at a time.
const PART_SAMPLES: u64 = 1 << 16;

#[derive(clap::Args)]
#[group(id = "scene")]
pub(super) struct SceneArgs {
    #[command(flatten)]
    pub memory: MemoryArgs,
    #[command(flatten)]
    family: FamilyArgs,
    /// A file of codes. Without it or --family, they are random: by default 16 of 63 chips
    #[arg(long, value_name = "FILE", conflicts_with_all = ["family", "users", "chips"], help_heading = "Codes")]
    codes: Option<PathBuf>,
    // The scene has a field called `text`.
    #[command(flatten)]
    reading: TextArgs,
    #[command(flatten)]
    fields: FieldFlags<SceneFields>,
}

struct SceneFields;

impl Fields for SceneFields {
    const HEADING: &str = "Scene (a TABLE is a file, or numbers such as 1,0,1,1)";
    const LEFT_OUT: &[&str] = &["codes", "ebn0_db"];

    fn schema() -> RefOr<Schema> {
        CaptureRequest::schema()
    }
}

impl SceneArgs {
    /// The scene, the description of its codes, and the seed.
    pub fn scene(&self) -> Result<(Scene, Value, u64)> {
        let limits = self.memory.limits();
        let (codes, described) = self.codes(&limits)?;
        let fields = self.fields.to_json(&self.reading, &limits)?;
        let request: CaptureRequest<'_> = Json::new(&fields).parse("")?;
        Ok((request.scene(codes)?, described, request.seed()))
    }

    fn codes(&self, limits: &Limits) -> Result<(Codes, Value)> {
        if self.codes.is_some() {
            let codes = self.family.codes_or_file(self.codes.as_deref(), &self.reading, limits)?.context("no codes")?;
            let rows = |part: ndarray::Array2<f64>| part.rows().into_iter().map(|row| row.to_vec()).collect::<Vec<_>>();
            let described = json!({"re": rows(codes.to_real()), "im": codes.to_imaginary().map(rows)});
            return Ok((codes, described));
        }
        let users = self.family.users.or(Some(USERS));
        let random = Family { users, chips: self.family.chips.or(Some(CHIPS)), ..Family::new(FamilyName::Random) };
        let family = self.family.family().unwrap_or(random);
        let Family { name, users, indices, chips, seed, degree, polynomials, prns } = &family;
        let mut described = json!({
            "family": name, "users": users, "indices": indices, "chips": chips, "seed": seed, "degree": degree,
            "polynomials": polynomials, "prns": prns,
        });
        described.as_object_mut().into_iter().for_each(|members| members.retain(|_, value| !value.is_null()));
        Ok((api::codes::build(&family, limits)?, described))
    }
}

#[derive(clap::Args)]
#[group(id = "generate_capture")]
pub(super) struct Args {
    /// SigMF under a SigMF name, with the truth as annotations; a request for /v1/receive as .json; .npy; or else raw
    /// cf32_le [default: raw, on standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Eb/N0 of the weakest users, in decibels
    #[arg(long, value_name = "DB", default_value_t = 10.0)]
    ebn0_db: f64,
    #[command(flatten)]
    scene: SceneArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (scene, codes, seed) = self.scene.scene()?;
        let scene = Scene { ebn0_db: self.ebn0_db, ..scene };
        let limits = self.scene.memory.limits();
        let path = self.output.as_deref().unwrap_or(Path::new("-"));
        ensure!(
            path != "-" || !std::io::stdout().is_terminal(),
            "samples are not for a terminal; give -o air.sigmf, or pipe them"
        );
        check_writable(path)?;
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
            write(Some(path), &json(CaptureReply::new(&scene, codes, seed, &limits, &Control::default())?.request()))?;
        } else if sigmf::is_name(path) {
            limits.check_memory(
                "symbols",
                24.0 * scene.samples() as f64,
                "ask for fewer symbols, or write raw samples",
            )?;
            let capture = scene.transmit(seed)?;
            let mut samples = Vec::new();
            render(&capture, &mut samples)?;
            let files = sigmf::files(path, json(&metadata(&scene, &capture, codes, seed)), samples)?;
            files.iter().try_for_each(|(path, bytes)| write(Some(path), bytes))?;
        } else {
            let capture = scene.transmit(seed)?;
            let header = if is_npy(path) { npy::header("<c8", &[capture.samples]) } else { Vec::new() };
            write_with(Some(path), |out| out.write_all(&header).and_then(|()| render(&capture, out)))?;
            let settings = Value::Object(settings_of(&scene));
            let settings = settings.as_object().into_iter().flatten().filter(|setting| !setting.1.is_object());
            let flag = |(field, value): (&String, &Value)| {
                format!(" --{} {}", field.replace('_', "-"), value.to_string().replace(['"', '[', ']'], ""))
            };
            console::note(format_args!(
                "The samples are cf32_le. Receive them with the same codes and{}",
                settings.map(flag).collect::<String>()
            ));
        }
        console::end_progress();
        console::note(format_args!(
            "{} users in {} samples; repeat them with --seed {seed}",
            scene.senders(),
            scene.samples()
        ));
        Ok(())
    }
}

fn render(capture: &Capture, out: &mut dyn Write) -> std::io::Result<()> {
    for first in (0..capture.samples).step_by(PART_SAMPLES as usize) {
        out.write_all(&to_cf32(&capture.render(first..capture.samples.min(first + PART_SAMPLES))))?;
        console::show_progress(first as f64 / capture.samples as f64, String::new());
    }
    console::end_progress();
    Ok(())
}

/// The fields of a request go in as `despread:FIELD`, so that the recording is received without flags.
fn metadata(scene: &Scene, capture: &Capture, codes: Value, seed: u64) -> Value {
    let mut settings = settings_of(scene);
    let sample_rate = settings.remove("sample_rate");
    settings.insert("codes".into(), codes);
    let annotation = |truth: Truth| {
        let first = truth.start.max(0.0) as u64;
        let mut annotation = json!({
            "core:sample_start": first,
            "core:sample_count": (truth.end.ceil() as u64).min(capture.samples) - first,
            "core:label": format!("user {}", truth.user),
        });
        let fields = json!(truth).as_object().cloned().unwrap_or_default();
        fields.into_iter().for_each(|(field, value)| annotation[format!("despread:{field}")] = value);
        annotation
    };
    let mut metadata =
        sigmf::metadata("cf32_le", settings, Truth::of(scene, capture).into_iter().map(annotation).collect());
    metadata["global"]["core:sample_rate"] = sample_rate.unwrap_or_default();
    metadata["global"]["core:description"] =
        format!("A generated capture, seed {seed}. The annotations say what was sent.").into();
    metadata
}
