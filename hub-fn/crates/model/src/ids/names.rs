//! The names of actions, and of the secrets that they can read.

use cairn_protocol::action;

use crate::fields::{Set, checked_text};

checked_text! {
    ActionName,
    schema: {"pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"},
    rule: action::NAME_RULE,
    check: action::is_name
}

checked_text! {
    /// Two that differ only in case name the same key.
    KeyName,
    schema: {"pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"},
    rule: action::NAME_RULE,
    check: action::is_name
}

/// Those that a rule lets its executions read.
pub type KeyNames = Set<KeyName, 16>;
