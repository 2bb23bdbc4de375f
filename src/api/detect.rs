//! The request to detect.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use utoipa::openapi::schema::{
    AdditionalProperties, ArrayBuilder, ObjectBuilder, OneOfBuilder, Schema, SchemaType, Type,
};
use utoipa::openapi::{Ref, RefOr};
use utoipa::{PartialSchema, ToSchema};

use super::codes::CodesForm;
use super::detection::{Output, Outputs};
use super::gains::{self, GainsForm};
use super::json::{Json, Numbers};
use super::limits::Limits;
use super::options::{DetectOptions, FIELDS, Field, Setter};
use super::schema::NumberOrList;
use super::signal::{self, ChipsForm, SignalForm};
use crate::{Codes, Detector, Modulation, Options, Result, Signal};

/// `codes`, `signal` and the names of the options.
const NAMES: [&str; 2 + FIELDS.len()] = {
    let mut names = ["codes"; 2 + FIELDS.len()];
    names[1] = "signal";
    let mut index = 0;
    while index < FIELDS.len() {
        names[2 + index] = FIELDS[index].name;
        index += 1;
    }
    names
};

/// A request whose fields have been found, but not yet parsed.
pub(crate) struct DetectRequest<'a> {
    /// Its text may be all that it takes to find the codes in a cache.
    pub codes: Json<'a>,
    signal: Json<'a>,
    options: Vec<(&'static Field, Json<'a>)>,
}

/// All of a request but its codes, in the library's types.
pub(crate) struct DetectInput {
    pub signal: Signal,
    pub options: Options,
    pub outputs: Outputs,
}

impl DetectRequest<'_> {
    /// Reads the rest of the request, given the `codes` that its own field stands for.
    pub fn validate(&self, codes: &Codes, limits: &Limits) -> Result<DetectInput> {
        let options = self.options()?;
        DetectInput::new(codes, self.signal(codes)?, options, limits)
    }

    pub fn signal(&self, codes: &Codes) -> Result<Signal> {
        signal::read(self.signal, codes.chips())
    }

    pub fn options(&self) -> Result<DetectOptions> {
        let mut all = DetectOptions::default();
        self.apply(&mut all).map(|()| all)
    }

    /// Replaces those of `all` that this request gives.
    pub fn apply(&self, all: &mut DetectOptions) -> Result<()> {
        for &(&Field { name, setter, .. }, json) in &self.options {
            let options = &mut all.options;
            match setter {
                Setter::Detector(set) => set(options, json.parse(name)?),
                Setter::Modulation(set) => set(options, json.parse(name)?),
                Setter::Count(set) => set(options, json.parse(name)?),
                Setter::Number(set) => set(options, json.parse(name)?),
                Setter::Switch(set) => set(options, json.parse(name)?),
                Setter::Numbers(set) => set(options, Numbers(json).list(name)?),
                Setter::Chips(set) => set(options, signal::chips(json, name)?),
                Setter::Gains(set) => set(options, gains::read(json)?),
                Setter::Symbols(set) | Setter::Llrs(set) => set(options, Numbers(json).singles(name)?),
                Setter::Outputs => all.outputs = Some(Outputs::only(&json.parse::<Vec<Output>>(name)?)),
            }
        }
        Ok(())
    }
}

impl DetectInput {
    /// Checks what was read, from whichever transport, against the limits.
    pub fn new(codes: &Codes, signal: Signal, options: DetectOptions, limits: &Limits) -> Result<Self> {
        let (options, outputs) = options.for_reply();
        limits.check_iterations("max_iterations", options.max_iterations)?;
        // With no tolerance every frame runs every iteration, so the size of the diagnostics is known beforehand.
        let runs_all = options.trace && options.tolerance == 0.0 && options.detector.iterates();
        let iterations = if runs_all { signal.frames().saturating_mul(options.max_iterations) } else { 0 };
        outputs.check(limits, signal.frames(), codes.users() * options.modulation.bits(), iterations)?;
        Ok(Self { signal, options, outputs })
    }
}

impl<'de> Deserialize<'de> for DetectRequest<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("DetectRequest", &NAMES, Members)
    }
}

/// Sorts the members of a request. The JSON reader has already refused unknown and repeated ones.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = DetectRequest<'de>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a request to detect")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut members: M) -> Result<Self::Value, M::Error> {
        let mut codes = None;
        let mut signal = None;
        let mut options = Vec::new();
        while let Some((name, json)) = members.next_entry::<String, Json<'de>>()? {
            match FIELDS.iter().find(|field| field.name == name) {
                Some(field) => options.push((field, json)),
                None if name == "codes" => codes = Some(json),
                None => signal = Some(json),
            }
        }
        Ok(DetectRequest {
            codes: codes.ok_or_else(|| de::Error::missing_field("codes"))?,
            signal: signal.ok_or_else(|| de::Error::missing_field("signal"))?,
            options,
        })
    }
}

impl PartialSchema for DetectRequest<'_> {
    fn schema() -> RefOr<Schema> {
        let request = ObjectBuilder::new()
            .description(Some("Codes and received samples, and how to detect the bits in them."))
            .property("codes", reference::<CodesForm<'_>>("K rows of N chips, or such a table for each frame."))
            .property("signal", reference::<SignalForm<'_>>("F frames of N samples."))
            .required("codes")
            .required("signal")
            .additional_properties(Some(AdditionalProperties::FreeForm(false)));
        FIELDS.iter().fold(request, |request, field| request.property(field.name, optional(field))).into()
    }
}

impl ToSchema for DetectRequest<'_> {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        fn register<T: ToSchema>(schemas: &mut Vec<(String, RefOr<Schema>)>) {
            schemas.push((T::name().into(), T::schema()));
            T::schemas(schemas);
        }
        register::<CodesForm<'_>>(schemas);
        register::<SignalForm<'_>>(schemas);
        register::<GainsForm<'_>>(schemas);
        register::<ChipsForm<'_>>(schemas);
        register::<Detector>(schemas);
        register::<Modulation>(schemas);
        register::<Output>(schemas);
    }
}

/// The schema of an option, for which `null` stands for absent.
fn optional(&Field { help, setter, .. }: &Field) -> RefOr<Schema> {
    let or_null = |kind| SchemaType::from_iter([kind, Type::Null]);
    let plain = |kind| ObjectBuilder::new().schema_type(or_null(kind)).description(Some(help));
    let named = |name: Ref| OneOfBuilder::new().item(ObjectBuilder::new().schema_type(Type::Null)).item(name).into();
    match setter {
        Setter::Count(_) => plain(Type::Integer).minimum(Some(0)).into(),
        Setter::Number(_) => plain(Type::Number).into(),
        Setter::Switch(_) => plain(Type::Boolean).into(),
        Setter::Detector(_) => named(reference::<Detector>(help)),
        Setter::Modulation(_) => named(reference::<Modulation>(help)),
        Setter::Numbers(_) => named(reference::<NumberOrList>(help)),
        Setter::Chips(_) => named(reference::<ChipsForm<'_>>(help)),
        Setter::Gains(_) => named(reference::<GainsForm<'_>>(help)),
        Setter::Symbols(_) | Setter::Llrs(_) => named(reference::<Numbers<'_>>(help)),
        Setter::Outputs => {
            let list = ArrayBuilder::new().schema_type(or_null(Type::Array)).description(Some(help));
            list.items(Ref::from_schema_name(<Output as ToSchema>::name())).into()
        }
    }
}

fn reference<T: ToSchema>(description: &str) -> Ref {
    let mut reference = Ref::from_schema_name(T::name());
    reference.description = description.into();
    reference
}
