//! What a message needs to know of the customers whose hosts it names.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{CustomerId, HostId, Label, alerts::Notice};
use cairn_protocol::Timestamp;
use cairn_store::{StoreResult, damaged::pass_over};
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use crate::platform::{
    Hub,
    customers::{self, Zone},
};

pub const CUSTOMERS_AT_ONCE: usize = 16;
const MAX_NAME_CHARS: usize = 40;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Owners(pub BTreeMap<CustomerId, Owner>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Owner {
    name: Option<Label>,
    time_zone: Zone,
}

impl Owners {
    /// The customers of these notices, and the default one.
    pub async fn of(hub: &Hub, notices: &[Notice]) -> StoreResult<Self> {
        let named = notices.iter().flat_map(|notice| &notice.host).map(|host| host.customer().clone());
        let (ids, mut owners) = (BTreeSet::from_iter(named.chain([CustomerId::default()])), BTreeMap::new());
        for batch in Vec::from_iter(ids).chunks(CUSTOMERS_AT_ONCE) {
            for found in join_all(batch.iter().map(|id| customers::find(hub, id))).await {
                let found = pass_over(found, "a message lacks a customer's name and time zone")?;
                owners.extend(found.map(|it| (it.id, Owner { name: it.name, time_zone: it.time_zone })));
            }
        }
        Ok(Self(owners))
    }

    /// `nas`, or `nas (Acme Ltd)` for a customer's. Untrusted.
    pub fn host(&self, host: &HostId) -> String {
        let (name, customer) = (host.name(), host.customer());
        match self.0.get(customer).and_then(|owner| owner.name.as_ref()) {
            _ if customer.is_default() => name.to_string(),
            Some(label) => format!("{name} ({:.MAX_NAME_CHARS$})", label.as_str()),
            None => format!("{name} ({customer})"),
        }
    }

    /// In the zone of the host's customer or, if that was left at UTC, of the default customer.
    pub fn time(&self, host: Option<&HostId>, at: Timestamp) -> String {
        let zone_of = |id: &CustomerId| Some(&self.0.get(id)?.time_zone).filter(|zone| **zone != Zone::default());
        let zone = host.and_then(|host| zone_of(host.customer())).or_else(|| zone_of(&CustomerId::default()));
        let local = at.to_jiff().to_zoned_datetime(zone.cloned().unwrap_or_default().rules());
        jiff::fmt::strtime::format("%-d %b %H:%M %Z", &local).unwrap_or_else(|_| local.to_string())
    }
}
