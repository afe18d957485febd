//! Credentials that are good for one guest.

use cairn_protocol::digest::sha256;
use cairn_tests::{DOCKER_HOST, Images, docker_says, eventually, now};
use serde_json::json;

use super::{LocalApi, NEXT_TOKEN, TOKEN};
use crate::reconcile::node::{Pve, spec};

const CREDENTIALS: &str =
    "  tokens_file: tokens\n  guest_tokens: true\n  hub_token: true\n  guest_url: https://agent.example:8091\n";

fn await_running(local: &LocalApi, count: usize) {
    let running =
        || local.report()["guests"].as_array().map(|all| all.iter().filter(|it| it["state"] == "running").count());
    eventually("the guests", || (running() == Some(count)).then_some(()));
}

#[test]
fn a_token_for_files_read_on_guest_5202_cannot_stop_that_guest_or_read_another() {
    let (mut local, pve) = (LocalApi::new(), Pve::new());
    pve.node().lowest_vmid = 5202;
    let guests = [spec("blog", "lxc", &[]), spec("shop", "lxc", &[])];
    local.hub.admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200);
    local.machine.write("tokens", format!("{TOKEN} scopes=files:read guest=5202"));
    local.start(&format!("{CREDENTIALS}manage:\n{}", pve.setting(&[])));
    await_running(&local, 2);
    assert_eq!([pve.vmid("blog"), pve.vmid("shop")], [5202, 5203]);

    let from_the_hub = |body: &str| {
        let (at, agent) = (now().seconds(), local.report()["agent"]["identity"].take());
        let claims = json!({
            "iss": "cairn-hub", "aud": format!("cairn-agent:{}", agent.as_str().unwrap()), "host": "box", "vmid": "5202",
            "scope": "files:read", "iat": at, "exp": at + 60, "jti": fastrand::u64(..).to_string(),
            "body_sha256": sha256(body.as_bytes()),
        });
        local.hub.world.hub.keys.commands.sign_jwt(&claims).unwrap().expose().to_owned()
    };
    let token_for: [&dyn Fn(&str) -> String; 2] = [&|_| TOKEN.into(), &from_the_hub];
    for token_for in token_for {
        let read = |path| local.api.with_token(&token_for("")).get(path);
        for path in ["/guests/5202", "/guests/blog"] {
            let guest = read(path).expect(200);
            assert_eq!((&guest["name"], &guest["state"]), (&json!("blog"), &json!("running")));
            assert!(!guest.to_string().contains("sha256"), "{guest}");
        }
        for path in ["/guests/5203", "/guests/shop", "/guests/5203/log", "/guests/nobody", "/status"] {
            read(path).refused(403, "insufficient_permissions");
        }
        read("/guests/5202/log").refused(409, "not_a_container");
        for stop in [json!({"action": "stop", "guest": 5202}), json!({"action": "stop", "guest": "blog"})] {
            let refused = local.api.with_token(&token_for(&stop.to_string())).post("/commands", stop);
            assert!(refused.refused(403, "insufficient_permissions").contains("container:stop"));
        }
    }

    let variables = pve.variables("shop");
    assert_eq!(variables["CAIRN_GUEST_LOCAL_URL"], "https://agent.example:8091");
    let own = &variables["CAIRN_GUEST_LOCAL_TOKEN"];
    assert_eq!(["/guests/5203", "/guests/5202"].map(|path| local.api.with_token(own).get(path).status), [200, 403]);
    local.api.with_token(&own.replace("shop", "blog")).get("/guests/blog").refused(401, "credential_unknown");
    let stored = cairn_tests::leaks::dump(&*local.hub.world.place.open());
    assert!(
        stored.contains(&sha256(variables["CAIRN_GUEST_KEY"].as_bytes())) && !stored.contains(&sha256(own.as_bytes()))
    );
    local.agent = None;
}

const PROGRAM: &str = "
#include <signal.h>
#include <unistd.h>
int main() { signal(SIGTERM, _exit); write(1, \"began\\n\", 6); sleep(600); }";

#[test]
fn a_guests_own_token_commands_that_guest_alone_in_docker() {
    let mut images = Images::of_c_program(PROGRAM);
    // After the images, so that the agent is gone before they are.
    let mut local = LocalApi::new();
    let image = format!("cairn-test-{}", images.unique);
    images.make(&image, &[r#"CMD ["/app"]"#]);
    let [own, other] = ["own", "other"].map(|role| format!("{role}-{}", images.unique));
    let guests = [&own, &other].map(|name| json!({"name": name, "kind": "docker", "image": image}));
    local.hub.admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200);
    local.machine.write("tokens", format!("{TOKEN} scopes=files:read guest={own}\n{NEXT_TOKEN}"));
    let settings = format!("{CREDENTIALS}manage:\n  docker:\n    images: [{image}]\n    network: none\n");
    let mut run = local.command(&settings, &["run", "--manage-commands=stop,restart,logs,report"]);
    local.spawn(run.env("CAIRN_CONTAINER_SOCKET", DOCKER_HOST));
    await_running(&local, 2);
    let inspect = |format| docker_says(&["inspect", "--format", format, &format!("cairn-{own}")]);
    let variables = inspect("{{join .Config.Env \" \"}}");
    let guest =
        local.api.with_token(variables.split(' ').find_map(|it| it.strip_prefix("CAIRN_GUEST_LOCAL_TOKEN=")).unwrap());

    let reader = local.api.with_token(TOKEN);
    eventually("its log", || {
        (reader.get(&format!("/guests/{own}/log?lines=5")).expect(200)["log"] == "began\n").then_some(())
    });
    let forbidden = [
        json!({"action": "restart", "guest": other}),
        json!({"action": "logs", "container": format!("cairn-{other}")}),
        json!({"action": "report"}),
        json!({"action": "restart", "container": format!("cairn-{own}"), "id": "a", "requested_at": now()}),
    ];
    for body in forbidden {
        guest.post("/commands", body).refused(403, "insufficient_permissions");
    }
    let stop = guest.post("/commands", json!({"action": "stop", "guest": own})).expect(409);
    assert!(stop["message"].to_string().contains("the agent would undo this"), "{stop}");

    let restart = json!({"action": "restart", "guest": own, "id": "once"});
    reader.post("/commands", restart.clone()).refused(403, "insufficient_permissions");
    let mut starts = vec![inspect("{{.State.StartedAt}}")];
    for _ in 0..2 {
        guest.post("/commands", restart.clone()).expect(200);
        starts.push(inspect("{{.State.StartedAt}}"));
    }
    assert!(starts[0] != starts[1] && starts[1] == starts[2], "{starts:?}");

    local.hub.world.set_time(now());
    local.hub.admin.put("/hosts/box/direct", json!({"url": local.api.url})).expect(200);
    let fetched =
        local.hub.admin.post("/hosts/box/commands", json!({"action": "logs", "container": format!("cairn-{other}")}));
    assert_eq!(fetched.expect(201)["log"], "began\n");
}
