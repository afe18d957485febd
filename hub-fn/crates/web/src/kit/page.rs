//! A request for a page: who is asking, what they may do, and links from here.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use cairn_core::{
    platform::{
        Call, Limit, Query,
        api::{Input, Output},
    },
    routes::Endpoint,
};
use cairn_model::{ApiResult, Guard};
use maud::{Markup, html};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::show;

#[derive(Clone)]
pub struct Page {
    pub call: Call,
    pub path: String,
    /// Without the empty ones, which is how a form sends a filter that is not set.
    pairs: Vec<(String, String)>,
    has_disabled: Arc<AtomicBool>,
}

impl Page {
    pub fn new(call: Call, uri: &axum::http::Uri) -> Self {
        let pairs = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned();
        let pairs = pairs.filter(|(_, value)| !value.is_empty()).collect();
        Self { call, path: uri.path().into(), pairs, has_disabled: Arc::default() }
    }

    /// Calls the API as the page's reader, who must pass the route's guard.
    pub async fn fetch<I: Input, O: Output>(&self, route: &Endpoint<I, O>, input: I) -> ApiResult<O> {
        route.call(self.call.clone(), input).await
    }

    pub fn may<I, O>(&self, route: &Endpoint<I, O>) -> bool {
        self.passes(route.guard)
    }

    pub fn passes(&self, guard: Guard) -> bool {
        guard.check(&self.call.caller).is_ok()
    }

    /// As [`Self::may`], for a control that is shown either way. The page then says why some are disabled.
    pub fn enables<I, O>(&self, route: &Endpoint<I, O>) -> bool {
        let may = self.may(route);
        self.has_disabled.fetch_or(!may, Ordering::Relaxed);
        may
    }

    pub fn has_disabled_controls(&self) -> bool {
        self.has_disabled.load(Ordering::Relaxed)
    }

    /// Whether a script is asking, to bring an open page up to date. It uses only the live parts.
    pub fn is_refresh(&self) -> bool {
        self.call.headers.contains_key("x-cairn-refresh")
    }

    pub fn param(&self, name: &str) -> Option<&str> {
        self.pairs.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// The page's own query for a handler, with `defaults` for what it leaves out.
    pub fn query<T: DeserializeOwned + JsonSchema + Send + 'static>(
        &self,
        defaults: &[(&str, &str)],
    ) -> ApiResult<Query<T>> {
        let own = self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        Query::parse(&encode(own.chain(defaults.iter().copied().filter(|(name, _)| self.param(name).is_none()))), &[])
    }

    /// The page's own query, for another page of its list.
    pub(super) fn query_from<T: DeserializeOwned + JsonSchema + Send + 'static>(
        &self,
        cursor: Option<&str>,
        limit: Limit,
    ) -> ApiResult<Query<T>> {
        let limit = limit.get().to_string();
        let own = self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let filters = own.filter(|(name, _)| !matches!(*name, "cursor" | "limit"));
        let paging = cursor.map(|cursor| ("cursor", cursor)).into_iter().chain([("limit", limit.as_str())]);
        Query::parse(&encode(filters.chain(paging)), &[])
    }

    pub fn href(&self, path: &str) -> String {
        format!("{}{path}", self.call.hub.base_path())
    }

    /// This page with some of its query changed, from its first page unless a cursor is given. Empty removes.
    pub fn with(&self, changes: &[(&str, &str)]) -> String {
        let is_kept = |name: &str| name != "cursor" && changes.iter().all(|(changed, _)| *changed != name);
        let kept =
            self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str())).filter(|(name, _)| is_kept(name));
        let query = encode(kept.chain(changes.iter().copied().filter(|(_, value)| !value.is_empty())));
        format!("{}{}{query}", self.href(&self.path), if query.is_empty() { "" } else { "?" })
    }

    /// Another page, with this one's query.
    #[must_use]
    pub fn at(&self, path: &str) -> Self {
        Self { path: path.into(), ..self.clone() }
    }

    /// Links to the pages of one section, each with the guard of what it shows.
    pub fn tabs(&self, label: &str, tabs: &[(&str, &str, Guard)]) -> Markup {
        let open = tabs.iter().filter(|(.., guard)| self.passes(*guard));
        show::tabs(label, open.map(|(name, path, _)| (*name, self.href(path), self.path == *path)))
    }

    /// One page of a list, as a part that is kept up to date. `next` is the cursor of the page after it.
    pub fn live_list(&self, id: &str, table: Markup, next: Option<String>) -> Markup {
        html! { div id=(id) data-live { (table) (self.pager(next.as_deref())) } }
    }

    pub fn pager(&self, next: Option<&str>) -> Markup {
        let is_later = self.param("cursor").is_some();
        html! {
            @if is_later || next.is_some() {
                nav.pager aria-label="Pages" {
                    @if is_later { a.button href=(self.with(&[])) { "First page" } }
                    @if let Some(next) = next { a.button href=(self.with(&[("cursor", next)])) { "Next page" } }
                }
            }
        }
    }
}

fn encode<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}
