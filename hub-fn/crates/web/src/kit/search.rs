//! Lists whose pages look at a limited number of items, and so can be empty although more follow.

use std::time::{Duration, Instant};

use cairn_core::{
    platform::{Json, Limit, List, Paging, Query, api::timeline},
    routes::Endpoint,
};
use cairn_model::ApiResult;
use maud::{Markup, html};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use super::{Page, show};

/// Each page of the API reads up to 1,000 objects, so this bounds what one visit costs.
const MAX_PAGES: usize = 20;
/// No page is begun after this, so that the answer comes before a proxy or Lambda gives up.
const BUDGET: Duration = Duration::from_secs(8);

/// Follows a list's pages from `cursor` until it has `wanted` items or has done enough for one visit.
///
/// `read` is given the cursor and the limit for each page.
pub async fn follow<T, F: Future<Output = ApiResult<List<T>>>>(
    cursor: Option<String>,
    wanted: usize,
    read: impl Fn(Option<String>, Limit) -> F,
) -> ApiResult<List<T>> {
    let (mut found, began) = (List { items: Vec::new(), next: cursor }, Instant::now());
    for _ in 0..MAX_PAGES {
        let room = u32::try_from(wanted - found.items.len()).unwrap_or(u32::MAX);
        let page = read(found.next.take(), Limit::clamped(room)).await?;
        found.items.extend(page.items);
        found.next = page.next;
        if found.next.is_none() || found.items.len() >= wanted || began.elapsed() >= BUDGET {
            break;
        }
    }
    Ok(found)
}

impl Page {
    /// [`follow`]s a route with this page's own query. `usual` is how many items it shows unless the query says.
    pub async fn search<F, T>(&self, route: &Endpoint<Query<F>, Json<List<T>>>, usual: usize) -> ApiResult<List<T>>
    where
        F: DeserializeOwned + JsonSchema + Send + 'static,
        T: Serialize + JsonSchema + Send + 'static,
    {
        let Query(Paging { cursor, limit }) = self.query(&[])?;
        let read = |cursor: Option<String>, limit| async move {
            let query = self.query_from(cursor.as_deref(), limit)?;
            Ok(self.fetch(route, query).await?.0)
        };
        follow(cursor, limit.map_or(usual, |limit| limit.get() as usize), read).await
    }

    /// What to say in place of an empty table. It is `none` only if the whole list has been searched.
    pub fn if_empty<'a, T>(&self, none: &'a str, list: &List<T>) -> &'a str {
        match (&list.next, self.param("cursor")) {
            (Some(_), _) => "Nothing so far, but the search has not reached the end. The next page goes on with it.",
            (None, Some(_)) => "There are no more.",
            (None, None) => none,
        }
    }
}

/// Says how far back a search of the audit log or the events has looked, if more follows.
pub fn extent<T>(list: &List<T>) -> Markup {
    html! {
        @if let Some(time) = list.next.as_deref().and_then(timeline::time_of) {
            p.quiet { "This page has looked as far back as " (show::at(time)) "." }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;

    /// Searches a list of numbers for the multiples of `step`, with ten numbers to a page.
    async fn multiples(step: usize, length: usize, wanted: usize) -> (Vec<usize>, Option<String>) {
        let read = |cursor: Option<String>, limit: Limit| {
            let after: usize = cursor.map_or(0, |cursor| cursor.parse().unwrap());
            let (end, limit) = (length.min(after + 10), limit.get() as usize);
            let items = Vec::from_iter((after + 1..=end).filter(|n| n % step == 0).take(limit));
            let last = if items.len() == limit { items[limit - 1] } else { end };
            ready(Ok(List { items, next: (last < length).then(|| last.to_string()) }))
        };
        let List { items, next } = follow(None, wanted, read).await.unwrap();
        (items, next)
    }

    #[tokio::test]
    async fn a_search_goes_past_empty_pages_and_says_where_it_stopped() {
        assert_eq!(multiples(45, 100, 5).await, (vec![45, 90], None));
        assert_eq!(multiples(4, 100, 3).await, (vec![4, 8, 12], Some("12".into())));
        assert_eq!(multiples(999, 1000, 5).await, (vec![], Some("200".into())));
    }
}
