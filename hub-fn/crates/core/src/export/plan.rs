//! Which objects to copy, and in what order.

use std::collections::BTreeMap;

use cairn_store::format::MARKER;

/// Stamps by key.
pub type Listing = BTreeMap<String, String>;

#[derive(Debug, PartialEq)]
pub struct Step {
    pub key: String,
    /// `None` where the source no longer has it.
    pub stamp: Option<String>,
    /// Whether the destination has an object of that name.
    pub is_held: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Which {
    New,
    NewAndChanged,
}

/// The last things to be copied from a hub that runs, each listed only once those before it are read.
///
/// The hub writes an object before any record names it, and puts data in its next place before taking it from the
/// last. So this order finds what the copied records name, and whatever left an object before that was read.
pub const DOWNSTREAM: [(&str, Which); 14] = [
    ("customers/", Which::New),
    ("desired/", Which::New),
    ("ops/", Which::New),
    ("command-logs/", Which::New),
    ("events/", Which::NewAndChanged),
    ("executions/", Which::NewAndChanged),
    ("assets/", Which::New),
    ("fleet/shards/", Which::New),
    ("history/", Which::NewAndChanged),
    ("alerts/history/", Which::NewAndChanged),
    ("notify/queues/", Which::NewAndChanged),
    ("notify/agenda.json", Which::NewAndChanged),
    ("audit/", Which::New),
    ("pending/", Which::New),
];

/// What reports, sweeps and wrong guesses write. A copy of a hub that runs never catches up with these.
pub fn is_always_changing(key: &str) -> bool {
    [
        "heads/",
        "executions/",
        "history/",
        "fleet/",
        "sweep/",
        "alerts/history/",
        "notify/queues/",
        "notify/agenda",
        "throttle/",
        "events/",
        "audit/",
    ]
    .iter()
    .any(|prefix| key.starts_with(prefix))
}

/// Leaves out the marker, probes and any other store that lies inside this one. `None` if there is no marker.
pub fn own_objects(mut listing: Listing) -> Option<Listing> {
    listing.remove(MARKER)?;
    let folder_of = |key: &String| key.strip_suffix(MARKER).filter(|folder| folder.ends_with('/')).map(str::to_owned);
    let others: Vec<String> = listing.keys().filter_map(folder_of).chain(["probe/".into()]).collect();
    listing.retain(|key, _| !others.iter().any(|folder| key.starts_with(folder)));
    Some(listing)
}

/// Whether a hub could have written it. Nothing else, such as a secret kept with its backup, is ever deleted.
pub fn is_a_hubs(key: &str) -> bool {
    key.ends_with(".json") || key.ends_with(".json.gz") || key.starts_with("assets/")
}

/// What makes `held` the same as `source`.
pub fn steps(source: &Listing, held: &Listing) -> Vec<Step> {
    let gone = held.keys().filter(|key| !source.contains_key(*key));
    let deletions = gone.map(|key| Step { key: key.clone(), stamp: None, is_held: true });
    additions(source, held, Which::NewAndChanged).into_iter().chain(deletions).collect()
}

pub fn additions(source: &Listing, held: &Listing, which: Which) -> Vec<Step> {
    let is_due = |(key, stamp): &(&String, &String)| {
        held.get(*key).is_none_or(|known| which == Which::NewAndChanged && known != *stamp)
    };
    let step = |(key, stamp): (&String, &String)| Step {
        key: key.clone(),
        stamp: Some(stamp.clone()),
        is_held: held.contains_key(key),
    };
    source.iter().filter(is_due).map(step).collect()
}
