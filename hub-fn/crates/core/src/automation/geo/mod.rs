//! Geo rules: the countries that a customer's guests allow become one Cloudflare WAF rule for its domain.
//!
//! The guests' own records say what they allow. One object, the [`state`], holds what operators have set and what was
//! last seen at Cloudflare. A sweep reads it only when the [`notes`] has a note, or while something fails.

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
pub use state::KEY;
