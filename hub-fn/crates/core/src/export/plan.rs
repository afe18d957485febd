//! Decides which objects to copy and which to delete.

use std::collections::BTreeMap;

use cairn_model::{
    Prefix,
    layout::{LastPass, Writes},
};
use cairn_store::{format::MARKER, probe};

/// Stamps by key.
pub type Listing = BTreeMap<String, String>;

#[derive(Debug, PartialEq)]
pub struct Step {
    pub key: String,
    /// The object's stamp in the source, or `None` if the source no longer has it.
    pub stamp: Option<String>,
    /// Whether the destination has an object of that name.
    pub is_held: bool,
}

/// Whether a copy of a running hub can never catch up with this object.
pub fn is_always_changing(key: &str) -> bool {
    Prefix::of(key).is_some_and(|prefix| prefix.writes() == Writes::Constantly)
}

/// Leaves out the marker, probes and any other store that lies inside this one. `None` if there is no marker.
pub fn own_objects(mut listing: Listing) -> Option<Listing> {
    listing.remove(MARKER)?;
    let folder_of = |key: &String| key.strip_suffix(MARKER).filter(|folder| folder.ends_with('/')).map(str::to_owned);
    let others: Vec<String> = listing.keys().filter_map(folder_of).chain([probe::PREFIX.into()]).collect();
    listing.retain(|key, _| !others.iter().any(|folder| key.starts_with(folder)));
    Some(listing)
}

/// Whether a hub could have written the key. Nothing else, such as a secret kept beside a backup, is ever deleted.
pub fn is_a_hubs(key: &str) -> bool {
    key.ends_with(".json")
        || key.ends_with(".json.gz")
        || matches!(Prefix::of(key), Some(Prefix::Assets | Prefix::Damaged))
}

/// The steps that make `held` the same as `source`.
pub fn steps(source: &Listing, held: &Listing) -> Vec<Step> {
    let gone = held.keys().filter(|key| !source.contains_key(*key));
    let deletions = gone.map(|key| Step { key: key.clone(), stamp: None, is_held: true });
    additions(source, held, LastPass::NewAndChanged).into_iter().chain(deletions).collect()
}

pub fn additions(source: &Listing, held: &Listing, which: LastPass) -> Vec<Step> {
    let is_due = |(key, stamp): &(&String, &String)| {
        held.get(*key).is_none_or(|known| which == LastPass::NewAndChanged && known != *stamp)
    };
    let step = |(key, stamp): (&String, &String)| Step {
        key: key.clone(),
        stamp: Some(stamp.clone()),
        is_held: held.contains_key(key),
    };
    source.iter().filter(is_due).map(step).collect()
}
