//! Lists, a page at a time.

use cairn_model::{ApiResult, Bounded};
use cairn_store::{ObjectKey, Records};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub type Limit = Bounded<1, 1000>;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}List")]
pub struct List<T> {
    pub items: Vec<T>,
    /// Pass it as `cursor` for the next page. Null on the last.
    pub next: Option<String>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Paging {
    /// The `next` of the previous page.
    pub cursor: Option<String>,
    /// Items a page; 100 by default.
    pub limit: Option<Limit>,
}

/// Where an item stands in a list that is ordered by a figure. As a cursor it is `rank~key`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(inline, extend("pattern" = "^-?[0-9]{1,19}~.*$"))]
pub struct Place {
    pub rank: i64,
    key: String,
}

impl Place {
    pub fn new(rank: i64, key: &str) -> Self {
        Self { rank, key: key.into() }
    }
}

impl TryFrom<String> for Place {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parts = text.split_once('~').filter(|(rank, _)| !rank.starts_with('+'));
        let place = parts.and_then(|(rank, key)| Some((rank.parse::<i128>().ok()?, key)));
        let (rank, key) = place.ok_or("a cursor is the `next` of the previous page")?;
        Ok(Self::new(rank.clamp(i64::MIN.into(), i64::MAX.into()) as i64, key))
    }
}

impl From<Place> for String {
    fn from(place: Place) -> Self {
        format!("{}~{}", place.rank, place.key)
    }
}

impl<T> List<T> {
    /// A list that has only one page.
    pub fn whole(items: impl IntoIterator<Item = T>) -> Self {
        Self { items: items.into_iter().collect(), next: None }
    }

    /// The first page of items that are in order. `cursor` gives the cursor that follows an item.
    pub fn first_page(mut items: Vec<T>, limit: Option<Limit>, cursor: impl Fn(&T) -> String) -> Self {
        let rest = items.split_off(page_size(limit).min(items.len()));
        Self { next: items.last().filter(|_| !rest.is_empty()).map(cursor), items }
    }

    pub fn map<V>(self, show: impl FnMut(T) -> V) -> List<V> {
        List { items: self.items.into_iter().map(show).collect(), next: self.next }
    }
}

/// Sorts items that are all in memory, and returns the page after the cursor.
pub fn page_of<T>(
    items: impl IntoIterator<Item = T>,
    place: impl Fn(&T) -> Place,
    cursor: Option<&Place>,
    limit: Option<Limit>,
) -> List<T> {
    let placed = items.into_iter().map(|item| (place(&item), item));
    let mut placed: Vec<(Place, T)> = placed.filter(|(place, _)| Some(place) > cursor).collect();
    placed.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    List::first_page(placed, limit, |(place, _)| place.clone().into()).map(|(_, item)| item)
}

pub fn page_size(limit: Option<Limit>) -> usize {
    limit.map_or(100, |limit| limit.get() as usize)
}

/// Pages through a folder of small records that number in the hundreds at most.
///
/// `show` returns `None` for a record that is deleted or hidden from the caller. Such a record affects neither the
/// page's length nor its cursor, so the caller cannot detect it.
pub async fn list_records<T: DeserializeOwned, V>(
    records: &Records,
    prefix: &str,
    paging: &Paging,
    show: impl Fn(T) -> Option<V>,
) -> ApiResult<List<V>> {
    list_records_named(records, prefix, paging, |_| true, show).await
}

/// Like [`list_records`], but reads only the records whose names pass `worth_reading`.
pub async fn list_records_named<T: DeserializeOwned, V>(
    records: &Records,
    prefix: &str,
    paging: &Paging,
    worth_reading: impl Fn(&str) -> bool,
    show: impl Fn(T) -> Option<V>,
) -> ApiResult<List<V>> {
    let size = page_size(paging.limit);
    let mut names: Vec<String> = records.list_all(prefix).await?.into_iter().map(|entry| entry.key).collect();
    names.retain(|key| key.strip_prefix(prefix).filter(|name| worth_reading(name)) > paging.cursor.as_deref());
    let (mut items, mut last) = (Vec::new(), None);
    for batch in names.chunks(size + 1) {
        let found = records.read_all(batch.iter().map(ObjectKey::new).collect()).await?;
        for (key, item) in batch.iter().zip(found).filter_map(|(key, record)| Some((key, show(record?)?))) {
            if items.len() == size {
                return Ok(List { items, next: last });
            }
            items.push(item);
            last = key.strip_prefix(prefix).map(str::to_owned);
        }
    }
    Ok(List::whole(items))
}
