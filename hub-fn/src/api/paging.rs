//! Lists, a page at a time.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{ApiResult, fields::Bounded};
use crate::store::{Key, Records};

pub type Limit = Bounded<1, 1000>;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}List")]
pub struct List<T> {
    pub items: Vec<T>,
    /// Pass it as `cursor` for the next page. Null on the last.
    pub next: Option<String>,
}

#[derive(Default, Deserialize, JsonSchema)]
pub struct Paging {
    /// The `next` of the previous page.
    pub cursor: Option<String>,
    /// Items a page; 100 by default.
    pub limit: Option<Limit>,
}

pub fn page_size(limit: Option<Limit>) -> usize {
    limit.map_or(100, |limit| limit.get() as usize)
}

/// Pages through a folder of small records that number in the hundreds at most.
///
/// `show` gives `None` for a record that is deleted or not the caller's to see. Neither leaves a trace in the page's
/// length or its cursor.
pub async fn list_records<T: DeserializeOwned, V>(
    records: &Records,
    prefix: &str,
    paging: &Paging,
    show: impl Fn(T) -> Option<V>,
) -> ApiResult<List<V>> {
    let size = page_size(paging.limit);
    let mut names: Vec<String> = records.list_all(prefix).await?.into_iter().map(|entry| entry.key).collect();
    names.retain(|key| key.strip_prefix(prefix) > paging.cursor.as_deref());
    let (mut items, mut last) = (Vec::new(), None);
    for batch in names.chunks(size + 1) {
        let found = records.read_all(batch.iter().map(Key::new).collect()).await?;
        for (key, item) in batch.iter().zip(found).filter_map(|(key, record)| Some((key, show(record?)?))) {
            if items.len() == size {
                return Ok(List { items, next: last });
            }
            items.push(item);
            last = key.strip_prefix(prefix).map(str::to_owned);
        }
    }
    Ok(List { items, next: None })
}
