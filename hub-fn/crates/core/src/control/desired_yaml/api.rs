//! `/desired-yaml`, which the dashboard's editor converts with. It stores nothing.

use cairn_model::{ApiError, ApiResult};
use cairn_protocol::{desired::Desired, text};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Document;
use crate::platform::{Call, Json};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DesiredYaml {
    yaml: String,
}

pub async fn read(_: Call, Json(DesiredYaml { yaml }): Json<DesiredYaml>) -> ApiResult<Json<Document>> {
    text::decode(yaml.as_bytes()).and_then(|yaml| super::read(&yaml)).map(Json).map_err(ApiError::invalid)
}

pub async fn write(_: Call, Json(state): Json<Desired>) -> ApiResult<Json<DesiredYaml>> {
    super::write(&state, None).map(|yaml| Json(DesiredYaml { yaml })).map_err(ApiError::internal)
}
