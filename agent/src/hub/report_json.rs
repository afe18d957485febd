//! A report as JSON. Every use goes through one function, as each further serialiser would add 25 KB to the agent.

use std::io::{self, Write};

use cairn_protocol::report::Report;
use serde::Serialize;
use serde_json::Value;

use super::Delivery;

pub fn write(out: &mut dyn Write, report: &Report, delivery: Option<&Delivery>) -> io::Result<()> {
    #[derive(Serialize)]
    struct Request<'a> {
        #[serde(flatten)]
        report: &'a Report,
        #[serde(skip_serializing_if = "Option::is_none")]
        delivery: Option<&'a Delivery<'a>>,
    }
    Ok(serde_json::to_writer(out, &Request { report, delivery })?)
}

pub fn value(report: &Report) -> io::Result<Value> {
    let mut json = Vec::new();
    write(&mut json, report, None)?;
    Ok(serde_json::from_slice(&json)?)
}
