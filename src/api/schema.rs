//! Schemas of the types whose JSON form no derive can see.

use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{AnyOfBuilder, ArrayBuilder, ObjectBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::detection::Output;
use super::json::Numbers;
use super::receive::ReceiveOutput;
use crate::receiver::{Polarity, Pulse};
use crate::{Cause, Detector, FamilyName, Modulation, Stop, WarningCode};

macro_rules! describe_choices {
    ($($type:ty: $description:literal,)+) => {$(
        impl PartialSchema for $type {
            fn schema() -> RefOr<Schema> {
                let names = Self::ALL.iter().map(|choice| choice.name());
                let text = ObjectBuilder::new().schema_type(Type::String);
                text.enum_values(Some(names)).description(Some($description)).into()
            }
        }

        impl ToSchema for $type {}
    )+};
}

describe_choices! {
    Cause: "Why the bits do not explain the samples.",
    Detector: "A detector. Letter case is ignored.",
    FamilyName: "A family of codes. Letter case is ignored.",
    Modulation: "What each user sends in a frame: a symbol of one, two, four or six bits. Letter case is ignored.",
    Output: "A list that each frame of a reply can carry. Letter case is ignored.",
    Polarity: "`known` if the transmission's own preamble was found. Otherwise all its bits may be inverted.",
    Pulse: "The shape of a chip: a rectangle, or a root raised cosine. Letter case is ignored.",
    ReceiveOutput: "A list that the reply can carry. Letter case is ignored.",
    Stop: "Why a detector stopped iterating.",
    WarningCode: "The stable name of a warning.",
}

impl PartialSchema for Numbers<'_> {
    fn schema() -> RefOr<Schema> {
        let row = || ArrayBuilder::new().items(ObjectBuilder::new().schema_type(Type::Number)).min_items(Some(1));
        let table = || ArrayBuilder::new().items(row()).min_items(Some(1));
        let forms =
            AnyOfBuilder::new().item(row()).item(table()).item(ArrayBuilder::new().items(table()).min_items(Some(1)));
        forms
            .description(Some(
                "Equally long rows of numbers. A flat list is one row. Only codes take a list of tables.",
            ))
            .into()
    }
}

impl ToSchema for Numbers<'_> {}

/// Stands for a field that takes one number or several.
pub(super) enum NumberOrList {}

impl PartialSchema for NumberOrList {
    fn schema() -> RefOr<Schema> {
        let number = || ObjectBuilder::new().schema_type(Type::Number);
        let forms = AnyOfBuilder::new().item(number()).item(ArrayBuilder::new().items(number()).min_items(Some(1)));
        forms.description(Some("One number, or a list of them.")).into()
    }
}

impl ToSchema for NumberOrList {}
