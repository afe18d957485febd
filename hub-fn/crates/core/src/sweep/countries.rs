//! Finds the customers whose guests have changed their allowed countries, so that a report need not write a geo note.

use cairn_model::CustomerId;
use cairn_protocol::desired::Name;

use super::{guests, listing::Listing};
use crate::monitor::fleet::Row;

/// The row's customer, if the row's change affects its geo rule.
pub fn news(from: Option<&Row>, to: Option<&Row>, listing: Option<&Listing>) -> Option<CustomerId> {
    // A deleted host's row is emptied by the request, so only the heads that are left show that it had guests.
    let has_news =
        lists(from) != lists(to) || to.zip(listing).and_then(|(row, listing)| guests::departed(row, listing)).is_some();
    to.or(from).filter(|_| has_news).map(|row| row.id.customer().clone())
}

fn lists(row: Option<&Row>) -> Vec<(&Name, &[String])> {
    let summaries = row.into_iter().flat_map(|row| &row.guests);
    summaries.filter_map(|(name, summary)| Some((name, summary.allowed_countries.as_deref()?))).collect()
}
