//! What pages are built from.

pub mod action;
pub mod form;
mod health;
pub mod layout;
mod news;
mod page;
pub mod search;
pub mod show;

pub use action::request_line;
pub use layout::View;
pub use page::Page;
