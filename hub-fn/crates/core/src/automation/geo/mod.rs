//! Geo rules: the countries that a customer's guests allow become one Cloudflare WAF rule for its domain.
//!
//! The guests' own records say what they allow. One object, the [`book`], holds what operators have set and what was
//! last seen at Cloudflare. A sweep reads it only when the [`agenda`] has a note, or while something fails.

mod agenda;
pub mod alert;
pub mod api;
mod book;
mod cloudflare;
mod connection;
mod countries;
mod domain;
mod pass;
mod placement;
pub mod view;
mod waf_rule;
mod wishes;

pub use agenda::{hourly, wake};
pub use book::KEY;
pub use connection::check_secret;
pub use domain::check_not_covered;
pub use pass::sweep;
