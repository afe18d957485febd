//! Copies a guest's firewall to its new root. Proxmox stores a firewall by the guest's number, which a move changes.

use serde_json::Value;

use super::{
    Done, Executor,
    api::{Form, Method, escape, text},
    machine::Machine,
};

/// The fields that Proxmox adds to an entry when it lists it, and refuses when it is written.
const COMPUTED: [&str; 4] = ["digest", "pos", "ipversion", "errors"];

impl Executor<'_> {
    /// Copies the old root's firewall to the draft, replacing what the draft has from its golden image.
    pub fn carry_firewall(&self, old: &Machine, draft: &Machine) -> Done {
        let path = |machine: &Machine, part: &str| machine.path(&format!("/firewall/{part}"));
        let list = |machine: &Machine, part: &str| self.api.list(&path(machine, part));
        let act = |method, part: &str, entry: &Value| self.api.act(method, &path(draft, part), &form_of(entry));
        let delete = |part: &str, name: &Value| act(Method::Delete, &within(part, name), &Value::Null);

        // Aliases and IP sets come first, since the rules refer to them.
        for part in ["aliases", "ipset"] {
            let there = list(draft, part)?;
            for entry in list(old, part)? {
                let (name, members) = (&entry["name"], within(part, &entry["name"]));
                let members_of = |machine| if part == "ipset" { list(machine, &members) } else { Ok(Vec::new()) };
                if there.iter().any(|it| it["name"] == *name) {
                    members_of(draft)?.iter().try_for_each(|member| delete(&members, &member["cidr"]))?;
                    delete(part, name)?;
                }
                act(Method::Post, part, &entry)?;
                members_of(old)?.iter().try_for_each(|member| act(Method::Post, &members, member))?;
            }
        }
        let rules = list(old, "rules")?;
        if !rules.is_empty() {
            list(draft, "rules")?.iter().try_for_each(|_| act(Method::Delete, "rules/0", &Value::Null))?;
            // Proxmox puts each new rule at the top, so they are added in reverse.
            rules.iter().rev().try_for_each(|rule| act(Method::Post, "rules", rule))?;
        }
        let options = self.api.get(&path(old, "options"))?;
        if fields(&options).next().is_some() { act(Method::Put, "options", &options) } else { Ok(()) }
    }
}

fn within(part: &str, name: &Value) -> String {
    format!("{part}/{}", escape(text(name)))
}

fn fields(entry: &Value) -> impl Iterator<Item = (&String, &Value)> {
    entry
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(name, value)| !COMPUTED.contains(&name.as_str()) && !value.is_null())
}

fn form_of(entry: &Value) -> Form {
    let mut form = Form::default();
    for (name, value) in fields(entry) {
        form.set(name, &value.as_str().map_or_else(|| value.to_string(), Into::into));
    }
    form
}
