//! The module's life: moving a hub in, the accidents that must cost nothing, and the end.

use cairn_tests::{Client, Emulator, PASSWORD, Process, SECRET};
use serde_json::{Value, json};

use super::deployment::Deployment;
use crate::backup::{DB_PASSWORD, furnished};

/// In the name of the object that S3 refuses to delete.
const LOCKED: &str = "set-force_destroy-to-delete-the-hub";
const DESTROY: &str = "destroy -auto-approve";

fn with(variables: &Value, name: &str, value: impl Into<Value>) -> Value {
    let mut variables = variables.clone();
    variables[name] = value.into();
    variables
}

#[track_caller]
fn assert_refused(deployment: &Deployment, line: &str, words: &str) {
    let before = deployment.resources();
    let said = deployment.terraform(line).failed();
    assert!(said.contains(words), "{line}: {said}");
    assert_eq!(deployment.resources(), before, "{line}");
}

#[test]
fn a_hub_moves_in_and_outlasts_a_destroy_and_a_new_name_by_terraform_on_moto() {
    let (fleet, variables) = (furnished(), json!({"name": "moved"}));
    let paused = with(&with(&variables, "secret", SECRET), "paused", true);
    let deployment = Deployment::of(&paused);
    deployment.apply(&paused).succeeded();
    let outputs = deployment.outputs();
    let schedule = || deployment.attributes("aws_scheduler_schedule", &json!(0))["state"].take();
    assert_eq!(schedule(), "DISABLED");
    let emulator = Emulator::start();
    let _paused = emulator.attach(&mut deployment.function("http"));
    fleet.agent_of("web").at(&emulator.url).post("/host-report", json!({})).refused(503, "paused");
    Process::run(deployment.cairn().arg("import").arg(fleet.world.place.path())).succeeded();

    assert_refused(&deployment, DESTROY, LOCKED);
    deployment.configure(Some(&with(&paused, "name", "other")));
    assert_refused(&deployment, "apply -auto-approve", "The name cannot change");

    // The secret is left out, as in a shell that lacks its variable.
    assert!(deployment.apply(&variables).succeeded().contains("0 added, 3 changed, 0 destroyed"));
    assert_eq!((deployment.outputs(), schedule()), (outputs, json!("ENABLED")));
    let emulator = Emulator::start();
    let _http = emulator.run_http(&mut deployment.function("http"));
    let _sweep = emulator.run_sweep(&mut deployment.function("sweep"));
    let desired = fleet.agent_of("web").at(&emulator.url).get("/desired").expect(200);
    assert_eq!(desired["state"]["guests"][0]["secrets"]["PASSWORD"], DB_PASSWORD);
    Client::new(&emulator.url).log_in("admin", PASSWORD);
    assert!(emulator.schedule("{}").unwrap().contains("hosts 1"));
}

#[test]
#[ignore = "takes minutes: scripts/test.sh --include-ignored by_terraform"]
fn nothing_but_force_destroy_takes_the_secret_the_url_or_the_bucket_by_terraform_on_moto() {
    let variables = json!({"name": "kept", "alarm_emails": ["ops@example.com"], "sweep_parts": 2});
    let deployment = Deployment::of(&variables);
    deployment.apply(&variables).succeeded();
    let (outputs, emulator) = (deployment.outputs(), Emulator::start());
    drop(emulator.run_http(&mut deployment.function("http")));

    let vital = ["aws_s3_bucket.store", "aws_lambda_function_url.http", r#"aws_lambda_function.hub["http"]"#];
    for resource in vital {
        assert_refused(&deployment, &format!("apply -auto-approve -replace=module.cairn.{resource}"), LOCKED);
    }
    for resource in ["random_password.secret", "aws_s3_bucket_public_access_block.store"] {
        assert_refused(&deployment, &format!("{DESTROY} -target=module.cairn.{resource}"), LOCKED);
    }
    deployment.configure(None);
    assert_refused(&deployment, "apply -auto-approve", LOCKED);

    // What is harmless still applies.
    let variables = json!({"name": "kept", "memory_mb": 512, "tags": {"team": "ops"}});
    deployment.configure(Some(&variables));
    deployment.terraform("apply -auto-approve -replace=module.cairn.random_password.secret").succeeded();
    assert_eq!(deployment.outputs(), outputs);

    let variables = with(&variables, "secret", SECRET);
    deployment.configure(Some(&variables));
    assert_refused(&deployment, "apply -auto-approve", "This is not the secret in use");
    Process::run(deployment.cairn().args(["secret", "add"]).env("CAIRN_NEW_SECRET", SECRET)).succeeded();
    let said = deployment.terraform("apply -auto-approve -replace=module.cairn.terraform_data.secret").succeeded();
    assert!(!said.contains(SECRET) && !said.contains(outputs["secret"].as_str().unwrap()), "{said}");
    assert_eq!(deployment.outputs(), with(&outputs, "secret", SECRET));
    drop(Emulator::start().run_http(&mut deployment.function("http")));

    deployment.apply(&with(&variables, "force_destroy", true)).succeeded();
    deployment.terraform(DESTROY).succeeded();
    assert_eq!(deployment.resources(), [""; 0]);
}
