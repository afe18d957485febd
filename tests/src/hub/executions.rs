//! Executions of actions on the host `box`. Each is named by its path in the API.

use std::sync::atomic::Ordering;

use cairn_core::automation::executions;
use cairn_model::execution::NewExecution;
use serde_json::{Value, json};

use crate::{Client, Reply, TestHub, block_on, eventually, id, text, text_or_empty};

impl TestHub {
    /// As a rule would ask for it, for a new event. It may read the keys `db` and `absent`.
    pub fn execution_request(&self, action: &str, parameters: Value) -> NewExecution {
        NewExecution {
            event: format!("event-{}", self.events_made.fetch_add(1, Ordering::Relaxed)),
            event_at: self.world.now(),
            automation: "rule-1".into(),
            automation_name: "The <first> rule".into(),
            host: "box".parse().unwrap(),
            incarnation: None,
            action: action.parse().unwrap(),
            parameters,
            secret_parameters: Vec::new(),
            keys: serde_json::from_value(json!(["db", "absent"])).unwrap(),
        }
    }

    pub fn create_execution(&self, new: &NewExecution) -> String {
        format!("/executions/{}", block_on(executions::create(&self.world.hub, new)).unwrap())
    }

    pub fn ask_for(&self, action: &str, parameters: Value) -> String {
        self.create_execution(&self.execution_request(action, parameters))
    }

    /// `status: message`.
    pub fn account(&self, path: &str) -> String {
        let execution = self.show(path);
        format!("{}: {}", text(&execution["status"]), text_or_empty(&execution["message"]))
    }

    /// The executions in the host's orders.
    pub fn ordered(&self) -> Vec<String> {
        let orders = self.agent_of("box").get("/poll").expect(200)["orders"]["executions"].take();
        orders.as_array().into_iter().flatten().map(|it| format!("/executions/{}", id(it))).collect()
    }

    pub fn try_start(&self, path: &str, attempt: &str) -> Reply {
        self.agent_of("box").post(&format!("{path}/start"), json!({"attempt": attempt, "timeout_seconds": 60}))
    }

    /// Returns a client with the token that the execution's program would get.
    pub fn start(&self, path: &str) -> Client {
        self.admin.as_holder_of(&self.try_start(path, "first").expect(200))
    }

    pub fn finish(&self, path: &str, outcome: &str, output: &str) -> Reply {
        let result = json!({"outcome": outcome, "message": "it ended", "output": output});
        self.agent_of("box").post(&format!("{path}/finish"), result)
    }

    /// The execution, once a real agent has reported on it.
    pub fn reported(&self, path: &str) -> Value {
        eventually("the agent's report", || Some(self.show(path)).filter(|it| it["output"].is_string()))
    }

    /// The executions of every host as `host status`, sorted.
    pub fn executions(&self) -> Vec<String> {
        let line = |it: &Value| format!("{} {}", text(&it["host"]), text(&it["status"]));
        let mut lines: Vec<String> = self.admin.items("/executions").iter().map(line).collect();
        lines.sort();
        lines
    }
}
