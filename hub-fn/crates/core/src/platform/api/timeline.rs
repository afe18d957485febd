//! Paging through folders whose objects are named so that the newest lists first.

use cairn_model::{
    ApiResult,
    fields::{checked_text, is_word},
};
use cairn_protocol::Timestamp;
use cairn_store::{MAX_PAGE, ObjectKey, Records};
use serde::de::DeserializeOwned;

use super::paging::{Limit, List, page_size};

checked_text! {
    TimelineCursor,
    schema: {"pattern": "^[a-z0-9.-]{1,64}$"},
    rule: "a cursor is the `next` of the previous page",
    check: |text| is_word(text, 64, b".-") && !text.contains(char::is_uppercase)
}

pub struct Window<'a> {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub cursor: Option<&'a TimelineCursor>,
    pub limit: Option<Limit>,
}

/// Everything at or before `time` has a name that sorts after this.
pub fn position(time: Timestamp) -> String {
    format!("{:015}", Timestamp::MAX.millis_since(time))
}

/// The time that a cursor has reached.
pub fn time_of(cursor: &str) -> Option<Timestamp> {
    Some(Timestamp::MAX.plus_millis(-cursor.split_once('-')?.0.parse::<i64>().ok()?))
}

/// Reads one page, merged from several folders. `record` maps a folder and a name to the record's key. At most 1,000
/// records are read.
pub async fn page<T: DeserializeOwned>(
    records: &Records,
    folders: &[String],
    window: Window<'_>,
    record: impl Fn(&str, &str) -> ObjectKey<T>,
    admits: impl Fn(&str, &T) -> bool,
) -> ApiResult<List<T>> {
    let start = window.cursor.map(ToString::to_string).max(window.to.map(position));
    let end = window.from.map(|from| position(from.plus_millis(-1)));

    // Names are merged across folders only as far as every folder has been listed.
    let (mut names, mut horizon) = (Vec::new(), None::<String>);
    for folder in folders {
        let after = start.as_ref().map(|start| format!("{folder}{start}"));
        let page = records.store().list(folder, after.as_deref(), MAX_PAGE).await?;
        names.extend(page.entries.into_iter().map(|entry| (entry.key[folder.len()..].to_owned(), folder)));
        if page.more {
            horizon = horizon.into_iter().chain(names.last().map(|(name, _)| name.clone())).min();
        }
    }
    let is_recent_enough = |name: &String| end.as_ref().is_none_or(|end| name < end);
    names.retain(|(name, _)| is_recent_enough(name) && horizon.as_ref().is_none_or(|horizon| name <= horizon));
    names.sort();

    let size = page_size(window.limit);
    let (mut items, mut seen) = (Vec::new(), 0);
    while items.len() < size && seen < names.len().min(MAX_PAGE) {
        let batch = names[seen..].iter().take(size.max(16)).map(|(name, folder)| record(folder, name)).collect();
        for item in records.read_all(batch).await? {
            if items.len() < size {
                items.extend(item.filter(|item| admits(&names[seen].0, item)));
                seen += 1;
            }
        }
    }
    let more = seen < names.len() || horizon.as_ref().is_some_and(is_recent_enough);
    Ok(List { items, next: names[..seen].last().filter(|_| more).map(|(name, _)| name.clone()) })
}
