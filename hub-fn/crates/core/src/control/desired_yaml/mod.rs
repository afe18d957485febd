//! Desired state as the text that people edit, for the CLI and the dashboard. JSON is YAML too.

pub mod api;
mod fault;
#[cfg(test)]
mod tests;

use cairn_protocol::{
    desired::{AgentSettings, Desired, Guest, Storage, Tunnel, Versions},
    limits::{MAX_BODY_BYTES, MAX_JSON_DEPTH},
    text,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_saphyr::Spanned;

const NO_GUESTS: &str = "to have no guests, write `guests: []`";

#[derive(Debug, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ReadDesiredYaml")]
pub struct Document {
    /// The generation that it was edited from, if it says.
    pub desired_generation: Option<u64>,
    pub state: Desired,
}

/// The YAML document. Flattening a [`Desired`] into it would make serde read `1.10` as a number where text is wanted.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    desired_generation: Option<u64>,
    guests: Option<Vec<Spanned<Guest>>>,
    storage: Option<Vec<Spanned<Storage>>>,
    versions: Option<Spanned<Versions>>,
    tunnel: Option<Spanned<Tunnel>>,
    agent: Option<Spanned<AgentSettings>>,
}

/// Parses and validates a state. An error names the line and quotes no value, since any could be a misplaced secret.
pub fn read(yaml: &str) -> Result<Document, String> {
    if yaml.len() > MAX_BODY_BYTES {
        return Err("it is over the limit of 1 MiB".into());
    }
    if yaml.lines().map(text::trim).all(|line| matches!(line, "" | "---" | "...") || line.starts_with('#')) {
        return Err(format!("it is empty: {NO_GUESTS}"));
    }
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: MAX_JSON_DEPTH,
            max_total_scalar_bytes: 2 * MAX_BODY_BYTES,
            max_recorded_anchor_bytes: 2 * MAX_BODY_BYTES,
            // Every guest may share one anchor.
            enforce_alias_anchor_ratio: false,
        },
        reject_unsupported_tags: true,
        with_snippet: false,
    };
    let written: Written =
        serde_saphyr::from_str_with_options(yaml, options).map_err(|error| fault::explain(&error))?;
    // A file that was cut short must not read as "remove every guest".
    if written.guests.is_none() {
        return Err(format!("it lists no guests: {NO_GUESTS}"));
    }
    let state = written.up_to(u64::MAX);
    if state.check().is_err() {
        return Err(written.first_fault(yaml.lines().count() as u64));
    }
    Ok(Document { desired_generation: written.desired_generation, state })
}

pub fn write(state: &Desired, generation: Option<u64>) -> Result<String, String> {
    // A quoted string shows its spaces and line ends, which an editor could change unseen in a block.
    let options = serde_saphyr::ser_options! { prefer_block_scalars: false, compact_list_indent: false };
    let yaml = serde_saphyr::to_string_with_options(state, options).map_err(|error| error.to_string())?;
    Ok(generation.map(|generation| format!("desired_generation: {generation}\n")).unwrap_or_default() + &yaml)
}

impl Written {
    /// The parts that begin on or before this line.
    fn up_to(&self, line: u64) -> Desired {
        fn kept<'a, T: Clone + 'a>(parts: impl IntoIterator<Item = &'a Spanned<T>>, line: u64) -> Vec<T> {
            parts.into_iter().filter(|part| part.referenced.line() <= line).map(|part| part.value.clone()).collect()
        }
        Desired {
            guests: kept(self.guests.iter().flatten(), line),
            storage: kept(self.storage.iter().flatten(), line),
            versions: kept(&self.versions, line).pop().unwrap_or_default(),
            tunnel: kept(&self.tunnel, line).pop(),
            agent: kept(&self.agent, line).pop().unwrap_or_default(),
        }
    }

    /// The first validation error, with its line. Validation has no line numbers, so this bisects for the line.
    fn first_fault(&self, lines: u64) -> String {
        let (mut sound, mut faulty) = (0, lines);
        while faulty - sound > 1 {
            let middle = sound.midpoint(faulty);
            if self.up_to(middle).check().is_ok() { sound = middle } else { faulty = middle }
        }
        let fault = self.up_to(faulty).check().and_then(|()| self.up_to(u64::MAX).check()).err();
        format!("line {faulty}: {}", fault.unwrap_or_default())
    }
}
