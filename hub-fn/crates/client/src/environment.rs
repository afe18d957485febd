//! Reading environment variables.

use anyhow::anyhow;

/// A variable that is set to nothing, as Compose and Terraform leave them, counts as not set.
pub fn variable(name: &str) -> anyhow::Result<Option<String>> {
    let Some(value) = std::env::var_os(name) else { return Ok(None) };
    let value = value.into_string().map_err(|_| anyhow!("{name} is not UTF-8"))?;
    Ok(Some(cairn_protocol::text::trim(&value).to_owned()).filter(|value| !value.is_empty()))
}
