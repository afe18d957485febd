//! The records and types that several layers of the hub share, with their pure rules. Nothing here does I/O.

pub mod access;
pub mod actor;
pub mod alerts;
pub mod block_state;
pub mod calendar;
pub mod caller;
pub mod error;
pub mod execution;
pub mod fields;
pub mod figures;
pub mod guard;
pub mod hidden;
pub mod host;
pub mod ids;
pub mod keyring;
pub mod layout;
pub mod periods;
pub mod rate_limit;
pub mod settings;
pub mod spelling;
pub mod storage;
pub mod trigger_ref;
pub mod trusted_time;

// The names that nearly every handler needs.
pub use access::{Reach, Scope};
pub use actor::Actor;
pub use calendar::{DAY, HOUR};
pub use caller::{Caller, Identity};
pub use error::{ApiError, ApiResult};
pub use fields::{Bounded, Given, Label, Note, RecordId, Set};
pub use guard::Guard;
pub use host::Host;
pub use ids::{ActionName, CustomerId, ExecutionId, GuestId, HostId, HostName, KeyName, KeyNames, Tag, Tags};
pub use layout::Prefix;
pub use settings::Settings;
pub use trigger_ref::TriggerRef;
pub use trusted_time::TrustedTime;

#[cfg(test)]
mod tests {
    use serde::Serialize;
    use serde_json::json;
    use strum::VariantArray;

    use super::*;

    fn assert_same_names<T: Copy + Serialize + Into<&'static str>>(variants: &[T]) {
        variants.iter().for_each(|variant| assert_eq!(json!(variant), (*variant).into()));
    }

    #[test]
    fn an_enums_names_are_those_in_its_json() {
        assert_same_names(execution::Status::VARIANTS);
        assert_same_names(host::ops::Status::VARIANTS);
        assert_same_names(host::status::Status::VARIANTS);
        assert_same_names(access::account::AccountScope::VARIANTS);
        assert_same_names(access::user::Role::VARIANTS);
    }
}
