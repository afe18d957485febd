//! Reading and changing the fleet's settings.

mod api;
mod salvage;
mod shown;
mod stored;

pub use api::{ALERT_RULES, VERSION_TARGETS, edit_list, edit_rules, edit_version_targets, patch, show};
pub use salvage::salvage;
pub use shown::ShownSettings;
pub use stored::{Changes, cached, fresh, note_migration};
