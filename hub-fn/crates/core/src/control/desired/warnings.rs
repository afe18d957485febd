//! Warns of what will keep a desired state from working, going by the host's last report.

use cairn_protocol::{
    desired::{Desired, Kind},
    diff::Difference,
    orders::{ItemState, Management},
    report::{Guest, Report},
};

/// `needs_signature` is whether any change is destructive. `asked_seconds` is the interval that the agent will get.
pub fn about(state: &Desired, needs_signature: bool, report: Option<&Report>, asked_seconds: u32) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(seconds) = state.agent.report_seconds.filter(|seconds| *seconds > asked_seconds) {
        warnings.push(format!(
            "agent.report_seconds is {seconds}, which is too long for the stale time that is set for this host, so it \
             will report every {asked_seconds} s: give it a host_down rule with a stale_after_seconds of {} or more",
            seconds * 2
        ));
    }
    let manages_something = !state.guests.is_empty() || !state.storage.is_empty() || state.tunnel.is_some();
    match report.map(|report| report.management.as_ref()) {
        Some(Some(management)) => warnings.extend(about_policy(state, needs_signature, management)),
        _ if !manages_something && !needs_signature => {}
        Some(None) => warnings.push("the agent only reports: its own settings let it manage nothing".into()),
        None => warnings.push("the host has not reported yet, so what its agent allows is not known".into()),
    }
    warnings.extend(about_shrinking(state, report.and_then(|report| report.guests.as_deref()).unwrap_or_default()));
    warnings
}

/// Warns of changes that look benign, but cannot be undone or repeat one that was undone on the host.
pub fn about_undo(changes: &[Difference], report: Option<&Report>) -> Vec<String> {
    let Some((report, account)) = report.and_then(|report| Some((report, report.management.as_ref()?))) else {
        return Vec::new();
    };
    let is_changed = |item: &str| changes.iter().any(|change| change.item == item && !change.destructive);
    let undone = account.items.iter().filter(|item| item.state == ItemState::Undone && is_changed(&item.item));
    let again = "its last change was undone on the host, and whatever of it this spec still has is made again";
    let mut warnings: Vec<_> = undone.map(|it| format!("{}: {again}", it.item)).collect();
    let mut names = report.guests.iter().flatten().filter_map(|guest| guest.name.as_ref());
    if account.undo_days.is_none() && names.any(|name| is_changed(&format!("guest {name}"))) {
        warnings.push("the agent is too old to keep undo points, so a change to a guest is for good: update it".into());
    }
    warnings
}

fn about_shrinking(state: &Desired, observed: &[Guest]) -> Vec<String> {
    let mut warnings = Vec::new();
    for guest in &state.guests {
        let seen = observed.iter().find(|seen| seen.name.as_deref() == Some(guest.name.as_str()));
        let present = seen.and_then(|seen| seen.spec.as_ref()?.volumes.as_deref()).unwrap_or_default();
        for volume in guest.volumes.iter().filter(|volume| volume.size_gib.is_some()) {
            let mut namesakes = present.iter().filter(|it| it.name.as_deref() == Some(volume.name.as_str()));
            if namesakes.any(|it| it.size_bytes > volume.size_bytes()) {
                let (guest, volume) = (&guest.name, &volume.name);
                warnings.push(format!("guest {guest}: the agent will refuse it, as Proxmox cannot shrink {volume}"));
            }
        }
    }
    warnings
}

fn about_policy(state: &Desired, needs_signature: bool, management: &Management) -> Vec<String> {
    let images = state.guests.iter().filter(|guest| guest.kind == Kind::Docker);
    let images = images.filter_map(|guest| Some((&guest.name, guest.image.as_ref()?)));
    let refused = images.filter(|(_, image)| !management.policy.allows(image)).map(|(name, image)| {
        let repository = image.repository().as_str();
        format!("guest {name}: the agent will refuse {image}, as {repository} is not in its manage.docker.images")
    });
    let mut warnings: Vec<String> = refused.collect();
    for guest in state.guests.iter().filter(|guest| guest.kind != Kind::Docker) {
        let (name, kind) = (&guest.name, guest.kind.name());
        if management.policy.golden_image(guest.kind).is_none() {
            warnings
                .push(format!("guest {name}: the agent will refuse it, as its manage.proxmox.{kind}_image is not set"));
        } else if guest.version.is_none() && state.versions.controller.is_none() {
            warnings.push(format!("guest {name}: it cannot be created without a version, or versions.controller"));
        }
    }
    if state.tunnel.is_some() && !management.policy.tunnel {
        warnings.push("the agent will refuse the tunnel, as it has no manage.tunnel.program".into());
    }
    let (pinned, needed) =
        management.keys.as_ref().map_or((0, 1), |keys| (keys.operational.len(), keys.signatures_needed.max(1)));
    if needs_signature && pinned == 0 {
        warnings.push("the agent has no keys pinned, so nobody can sign a destructive change".into());
    } else if needs_signature && pinned < needed as usize {
        warnings.push(format!("the agent needs {needed} signatures, and has only {pinned} of its keys pinned"));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_change_that_cannot_be_undone_or_ends_an_undo_is_warned_of() {
        let warned = |item: &str, state: &str, undo_days: Option<u32>| {
            let account = json!({"items": [{"item": "guest db", "state": state}], "undo_days": undo_days});
            let report = serde_json::from_value(json!({"guests": [{"name": "db"}], "management": account})).unwrap();
            let change = Difference { item: item.into(), detail: "move to db:2".into(), destructive: false };
            about_undo(&[change], Some(&report)).concat()
        };
        assert_eq!([warned("guest db", "converged", Some(14)), warned("guest new", "undone", None)], ["", ""]);
        assert!(warned("guest db", "converged", None).contains("too old"));
        assert!(warned("guest db", "undone", Some(14)).contains("is made again"));
    }
}
