//! Finds a record whose id is random, by that id or by its name.

use std::fmt;

use anyhow::Result;
use cairn_model::spelling;

use crate::{
    failure::{Exit, invalid},
    reply::Reply,
};

/// Picks those two fields of an item.
type IdAndName<T, Id, Name> = fn(&Reply<T>) -> (Reply<Id>, Reply<Name>);

pub struct Found<T> {
    pub id: String,
    name: Option<String>,
    pub item: Reply<T>,
}

/// The item with this id, or else the only one with this name.
pub fn find<T, Id, Name>(
    items: Vec<Reply<T>>,
    what: &str,
    wanted: &str,
    id_and_name: IdAndName<T, Id, Name>,
) -> Result<Found<T>> {
    let describe = |item| {
        let (id, name) = id_and_name(&item);
        Found { id: id.to_string(), name: name.string(), item }
    };
    let mut found: Vec<_> = items.into_iter().map(describe).collect();
    let hint = spelling::hint(wanted, found.iter().filter_map(|it| it.name.as_deref()));
    let is_id = found.iter().any(|it| it.id == wanted);
    found.retain(|it| if is_id { it.id == wanted } else { it.name.as_deref() == Some(wanted) });
    if found.len() > 1 {
        let ids: Vec<&str> = found.iter().map(|it| it.id.as_str()).collect();
        return Err(invalid(format!("more than one {what} has that name: use one of the ids {}", ids.join(", "))));
    }
    found.pop().ok_or_else(|| Exit::NotFound.because(format!("there is no {what} with that id or name{hint}")))
}

/// As a question or a remark names it.
impl<T> fmt::Display for Found<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{name} ({})", self.id),
            None => f.write_str(&self.id),
        }
    }
}
