//! What will keep a state from working, as far as the host's last report tells.

use cairn_protocol::{
    desired::{Desired, Kind},
    orders::Management,
    report::{Guest, Report},
};

/// `needs_signature` is whether any change is destructive.
pub fn about(state: &Desired, needs_signature: bool, report: Option<&Report>, stale_seconds: i64) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(seconds) = state.agent.report_seconds.filter(|seconds| i64::from(*seconds) * 2 > stale_seconds) {
        warnings.push(format!(
            "agent.report_seconds is {seconds} and this host is stale after {stale_seconds} s, so it can turn stale \
             between two reports: give it a host_down rule with a stale_after_seconds of {} or more",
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
