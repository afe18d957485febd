//! Tells objects that a source has lost from those that it deleted, so that an export never deletes their last good
//! copy.

use cairn_model::{Prefix, host};
use std::collections::BTreeSet;

use super::plan::Listing;
use crate::telemetry::reports::head;

/// Folders that never become empty in normal use, once they have had an object.
const LASTING: [&str; 4] = [host::PREFIX, head::PREFIX, "escrows/", "users/"];
/// Folders whose objects are named by records. Only those records can tell whether a missing object is a loss.
const NAMED: [Prefix; 4] = [Prefix::Desired, Prefix::OpenOps, Prefix::OpTexts, Prefix::Assets];

/// The records that are missing for hosts that have a head. A hub writes the record first, and deletes it last.
pub fn records_of_heads(listing: &Listing) -> impl Iterator<Item = String> {
    let names = listing.keys().filter_map(|key| key.strip_prefix(head::PREFIX)?.strip_suffix(".json.gz"));
    // Guests' heads lie beside their hosts'.
    names.filter(|name| !name.contains(".~")).map(record).filter(|key| !listing.contains_key(key))
}

/// The objects in `held` that the listing alone shows `source` to have lost. An older copy may lack a whole folder.
pub fn evident(source: &Listing, held: &Listing, may_be_older: bool) -> BTreeSet<String> {
    let with_history =
        source.keys().filter_map(|key| Some(key.strip_prefix(Prefix::History.as_str())?.split_once('/')?.0));
    let records = with_history.map(record).filter(|key| !source.contains_key(key)).chain(records_of_heads(source));
    let emptied = LASTING.iter().filter(|folder| !may_be_older && !source.keys().any(|key| key.starts_with(*folder)));
    let in_emptied = emptied.flat_map(|folder| held.keys().filter(move |key| key.starts_with(folder)).cloned());
    records.filter(|key| held.contains_key(key)).chain(in_emptied).collect()
}

/// The objects in `held` that `source` lacks, and that one of its records may still name.
pub fn possible<'a>(source: &Listing, held: &'a Listing) -> Vec<&'a String> {
    let gone = held.keys().filter(|key| !source.contains_key(*key));
    gone.filter(|key| NAMED.iter().any(|folder| key.starts_with(folder.as_str()))).collect()
}

fn record(host_key: &str) -> String {
    format!("{}{host_key}.json", host::PREFIX)
}
