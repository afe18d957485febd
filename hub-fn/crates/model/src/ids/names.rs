//! The names of actions, and of the action keys that they can read.

use cairn_protocol::action;

use crate::fields::{Set, checked_text};

checked_text! {
    ActionName,
    schema: {"pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"},
    rule: action::NAME_RULE,
    check: action::is_name
}

checked_text! {
    /// The name of an action key. Names that differ only in case are the same key.
    KeyName,
    schema: {"pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"},
    rule: action::NAME_RULE,
    check: action::is_name
}

/// The action keys that an automation lets its executions read.
pub type KeyNames = Set<KeyName, 16>;
