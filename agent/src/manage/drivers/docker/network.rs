//! The network that guests join when the host's settings name none. They reach the outside, and not each other.
//!
//! It is one network for all of them, since Docker has addresses for only about thirty.

use serde_json::{Value, json};

use super::{actions::explain, inventory::Container};
use crate::{
    engine::{Engine, Fault},
    log,
};

pub const ISOLATED: &str = "cairn-isolated";
/// Docker's default network, on which every container reaches every other.
const OPEN: &str = "bridge";
const TALK: &str = "com.docker.network.bridge.enable_icc";

/// Creates the isolated network if it is missing. It fails if an existing one lets its containers reach each other.
pub fn ensure(engine: &Engine) -> Result<(), String> {
    let path = format!("/networks/{ISOLATED}");
    let found = engine.get::<Value>(&path).or_else(|fault| match fault {
        Fault::Refused { status: 404, .. } => {
            let request = json!({"Name": ISOLATED, "CheckDuplicate": true, "Options": {TALK: "false"}});
            // Another agent on this engine may have been quicker.
            let made = engine.post("/networks/create", &request);
            engine.get(&path).map_err(|fault| made.err().unwrap_or(fault))
        }
        other => Err(other),
    });
    let why = match found {
        Ok(network) if network["Options"][TALK] == "false" => return Ok(()),
        Ok(_) => format!("{ISOLATED} lets its containers reach each other"),
        Err(fault) => explain(fault),
    };
    Err(format!("there is no network that keeps guests apart ({why}): name one in manage.docker.network"))
}

/// Moves a container to the network that the settings name, without stopping it. Returns whether it had to move.
pub fn follow_setting(engine: &Engine, guest: &str, container: &Container, wanted: &str) -> Result<bool, String> {
    let (joined, first) = (&container.networks, named(Some(&container.first_network)));
    // The engine cannot move a container to or from the network `none`.
    if wanted == "none" || first == "none" {
        return Ok(false);
    }
    // The container stays on any network that somebody joined it to by hand.
    let is_left = |name: &&String| *name != wanted && (joined.len() == 1 || [first, ISOLATED].contains(&name.as_str()));
    let (to_leave, has_joined): (Vec<_>, _) =
        (joined.iter().filter(is_left).collect(), joined.iter().any(|it| it == wanted));
    if to_leave.is_empty() {
        return Ok(false);
    }
    log::info(&format!("{guest}: moving it to the network {wanted}"));
    let step = |network: &str, verb: &str, more: Value| {
        let request = json!({"Container": container.id, "EndpointConfig": more});
        engine.post_slow(&format!("/networks/{network}/{verb}"), &request).map_err(explain)
    };
    if wanted == ISOLATED {
        ensure(engine)?;
    }
    if !has_joined {
        step(wanted, "connect", endpoint(guest, wanted))?;
    }
    to_leave.iter().try_for_each(|network| step(network, "disconnect", json!({}))).map(|()| true)
}

/// The endpoint's settings. On a user-defined network a guest gets its name as an alias. Docker's own networks allow
/// none.
pub fn endpoint(guest: &str, network: &str) -> Value {
    if is_shared(network) && network != OPEN { json!({"Aliases": [guest]}) } else { json!({}) }
}

/// Connects a container to the isolated network again. `docker network prune` removes a network on which nothing runs,
/// and the container still refers to the old one by its id.
pub fn rejoin(engine: &Engine, container: &str) -> Result<(), String> {
    ensure(engine)?;
    let request = json!({"Container": container, "Force": true});
    ["disconnect", "connect"]
        .iter()
        .try_for_each(|step| engine.post_slow(&format!("/networks/{ISOLATED}/{step}"), &request).map_err(explain))
}

/// Whether containers on this network can reach each other.
pub fn is_shared(network: &str) -> bool {
    !matches!(network, ISOLATED | "none")
}

/// The network's name as the engine lists it, for this value of `manage.docker.network`.
pub fn named(setting: Option<&str>) -> &str {
    setting.map_or(ISOLATED, |name| if name == "default" { OPEN } else { name })
}
