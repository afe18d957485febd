//! The countries that each of a customer's guests allows, and their union.

use cairn_model::{CustomerId, GuestId, Host, host};
use cairn_store::{StoreError, StoreResult, damaged::unless_damaged};
use serde::{Deserialize, Serialize};

use super::countries::{self, Countries};
use crate::{
    monitor::notify::text::plain,
    platform::{Hub, customers},
    telemetry::guests::head,
};

const MAX_REFUSED_CHARS: usize = 60;

/// The allowed countries of one guest that has reported a list.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AllowList {
    pub guest: String,
    durable_id: String,
    /// The guest's last valid list.
    pub countries: Option<Countries>,
    /// The invalid entries in its latest list.
    refused: Option<String>,
}

pub struct Reported {
    guest: String,
    durable_id: String,
    countries: Option<Vec<String>>,
}

pub enum Answer {
    Guests(Vec<Reported>),
    /// A record is damaged, so the earlier lists are kept.
    Unreadable,
    Deleted,
}

impl AllowList {
    pub fn refusal(&self) -> Option<String> {
        let (guest, refused) = (&self.guest, self.refused.as_ref()?);
        Some(format!("the list of the guest {guest} is not used, as ISO 3166-1 has no country {refused}"))
    }
}

/// The union of the lists, so that one guest cannot lock out another's visitors. Empty means no restriction.
pub fn allowed(allow_lists: &[AllowList]) -> Countries {
    let lists = || allow_lists.iter().filter_map(|list| list.countries.as_ref());
    if lists().any(Countries::is_empty) { Countries::new() } else { lists().flatten().cloned().collect() }
}

/// Updates the lists. A guest that is gone loses its list, and one that reports none or an invalid one keeps its last.
pub fn following(earlier: &[AllowList], said: &[Reported]) -> Vec<AllowList> {
    let follow = |Reported { guest, durable_id, countries }: &Reported| {
        let last = earlier.iter().find(|list| list.guest == *guest && list.durable_id == *durable_id).cloned();
        let Some(reported) = countries else { return last };
        let last =
            last.unwrap_or(AllowList { guest: guest.clone(), durable_id: durable_id.clone(), ..AllowList::default() });
        Some(match countries::parse(reported) {
            Ok(countries) => AllowList { countries: Some(countries), refused: None, ..last },
            Err(unknown) => AllowList { refused: Some(plain(&unknown.join(", "), MAX_REFUSED_CHARS)), ..last },
        })
    };
    said.iter().filter_map(follow).collect()
}

pub async fn ask(hub: &Hub, customer: &CustomerId) -> StoreResult<Answer> {
    match read(hub, customer).await {
        Err(error @ StoreError::Corrupt { .. }) => {
            tracing::warn!(%error, %customer, "a geo rule goes by what its guests said before");
            Ok(Answer::Unreadable)
        }
        other => other,
    }
}

async fn read(hub: &Hub, customer: &CustomerId) -> StoreResult<Answer> {
    if customers::find(hub, customer).await?.is_none() {
        return Ok(Answer::Deleted);
    }
    let hosts: Vec<Host> = hub.records.read_under(&format!("{}{customer}~", host::PREFIX)).await?;
    let mut said = Vec::new();
    for host in hosts.into_iter().filter(Host::is_live) {
        for (name, member) in host.managed.guests.iter() {
            let id = GuestId::new(&host.id, name);
            let head = unless_damaged(head::read(hub, &id, &host.incarnation, &member.durable_id).await)?;
            let countries = head.and_then(|head| head.allowed_countries);
            said.push(Reported { guest: id.to_string(), durable_id: member.durable_id.clone(), countries });
        }
    }
    Ok(Answer::Guests(said))
}
