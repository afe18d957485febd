//! Geo rules: the countries that a customer's guests allow become one Cloudflare WAF rule for its domain.
//!
//! Guests' heads say what they allow. One record, in [`state`], holds what operators have set and what was last seen at
//! Cloudflare. A sweep reads it only when there are [`notes`], or while something is failing.

pub mod alert;
mod allow_lists;
pub mod api;
mod cloudflare;
mod connection;
mod countries;
mod domain;
mod notes;
mod pass;
mod placement;
mod state;
pub mod view;
mod waf_rule;

pub use connection::check_secret;
pub use domain::check_not_covered;
pub use notes::{hourly, wake};
pub use pass::sweep;
pub(crate) use state::GeoState;
pub use state::KEY;
