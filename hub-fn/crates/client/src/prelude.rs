//! What most commands need. Each imports all of it, and then only the API types that are its own.

pub(crate) use std::path::{Path, PathBuf};

pub(crate) use anyhow::{Context, Result};
pub(crate) use cairn_core::routes;
pub(crate) use cairn_model::{CustomerId, Given, HostId, Label, Note, RecordId, Tag};
pub(crate) use cairn_protocol::text::escaped;
pub(crate) use clap::Subcommand;

pub(crate) use crate::{
    api::{Api, NO_LIMIT},
    cells::{UNKNOWN, assignments, bytes, duration, percent, spaced, text, text_or, time, time_or_never},
    failure::{Exit, invalid},
    flags::{among, checked, words},
    input::{self, Consent},
    lookup::{self, Found},
    options::Options,
    output::{Column, Columns, Items, Output, done, fields, grid, pretty_json, remark, sections, table, table_if_any},
    reply::{Reply, field},
    times::{Length, Period, When},
    unmatched::{Unmatched, print_saved},
};
