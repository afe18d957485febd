//! Where a run has the containers watched.

use std::sync::Arc;

use super::sampling::Shared;
use crate::{
    collect::linux::{LogConsent, Watch},
    settings::Settings,
};

/// `holds_state` if this process has the state directory to itself.
pub fn watch(settings: &Settings, identity: Option<&str>, holds_state: bool, follower: Option<&Arc<Shared>>) -> Watch {
    let ask = |shared: &Arc<Shared>| -> Box<dyn Fn() + Send + Sync> {
        let shared = Arc::clone(shared);
        Box::new(move || shared.ask_for_report())
    };
    Watch {
        file: holds_state.then(|| settings.state_dir.join("containers.json")),
        may_send_log: log_consent(settings, identity),
        ask_for_report: follower.map(ask),
    }
}

/// The same as for the command `logs`.
#[cfg(feature = "manage")]
fn log_consent(settings: &Settings, identity: Option<&str>) -> LogConsent {
    use crate::manage::drivers::docker::inventory::container_name;
    let (policy, identity) = (settings.manage.policy.clone(), identity.map(String::from));
    Box::new(move |name, labels| {
        let is_own = |(owner, guest)| Some(owner) == identity.as_deref() && name == container_name(guest);
        policy.check_action(cairn_protocol::command::Action::Logs).is_ok()
            && policy.check_container(name, labels.is_some_and(is_own)).is_ok()
    })
}

#[cfg(not(feature = "manage"))]
fn log_consent(_: &Settings, _: Option<&str>) -> LogConsent {
    Box::new(|_, _| false)
}
