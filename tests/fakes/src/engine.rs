//! A stand-in for Docker or Podman on a Unix socket, after the Engine API's reference.

use std::{
    collections::HashMap,
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::net::{UnixListener, UnixStream},
    path::Path,
    sync::{Arc, Condvar, Mutex},
    thread,
};

use serde_json::{Value, json};

#[derive(Default)]
pub struct Script {
    /// The oldest and newest versions that it serves, as the number after `1.`.
    pub versions: (u32, u32),
    /// By path, without version or query. Any other gets a 404.
    pub answers: HashMap<String, (u16, String)>,
    /// Requests for this path wait until it is changed.
    pub hangs_on: Option<String>,
    pub requests: Vec<String>,
}

#[derive(Clone)]
pub struct MockEngine(Arc<(Mutex<Script>, Condvar)>);

impl MockEngine {
    pub fn start(socket: &Path) -> Self {
        fs::create_dir_all(socket.parent().unwrap()).unwrap();
        let listener = UnixListener::bind(socket).unwrap();
        let engine = Self(Arc::new((Mutex::new(Script { versions: (24, 47), ..Script::default() }), Condvar::new())));
        let served = engine.clone();
        thread::spawn(move || {
            for stream in listener.incoming() {
                let served = served.clone();
                thread::spawn(move || served.serve(&stream.unwrap()));
            }
        });
        engine
    }

    pub fn edit<T>(&self, change: impl FnOnce(&mut Script) -> T) -> T {
        let result = change(&mut self.0.0.lock().unwrap());
        self.0.1.notify_all();
        result
    }

    pub fn answer(&self, path: &str, status: u16, body: impl ToString) {
        self.edit(|script| script.answers.insert(path.into(), (status, body.to_string())));
    }

    /// Each has a name, which is its id too, and a state.
    pub fn list(&self, containers: &[(&str, &str)]) {
        let summary = |&(name, state): &(&str, &str)| {
            self.inspection(
                name,
                json!({"Status": state, "ExitCode": 0, "StartedAt": "2026-03-01T12:00:00.123456789Z"}),
            );
            self.stats(name, json!({}));
            json!({"Id": name, "Names": [format!("/{name}")], "Image": "app:1", "State": state, "Labels": null})
        };
        self.answer("/containers/json", 200, containers.iter().map(summary).collect::<Value>());
    }

    pub fn inspection(&self, id: &str, state: Value) {
        self.answer(&format!("/containers/{id}/json"), 200, json!({"State": state, "RestartCount": 2}));
    }

    pub fn stats(&self, id: &str, stats: Value) {
        self.answer(&format!("/containers/{id}/stats"), 200, stats);
    }

    fn serve(&self, mut stream: &UnixStream) {
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        while let Some(request) = lines.next() {
            lines.find(String::is_empty);
            let (status, body) = self.reply(request.strip_prefix("GET ").unwrap().split(' ').next().unwrap());
            let head = format!("HTTP/1.1 {status} X\r\nTransfer-Encoding: chunked\r\n\r\n");
            if stream.write_all(format!("{head}{:x}\r\n{body}\r\n0\r\n\r\n", body.len()).as_bytes()).is_err() {
                return;
            }
        }
    }

    fn reply(&self, target: &str) -> (u16, String) {
        let path = target.split('?').next().unwrap();
        let (version, path) = match path.strip_prefix("/v1.").map(|rest| rest.split_at(2)) {
            Some((version, path)) => (version.parse::<u32>().ok(), path),
            None => (None, path),
        };
        self.edit(|script| script.requests.push(target.into()));
        let hangs = |script: &mut Script| script.hangs_on.as_deref() == Some(path);
        let script = self.0.1.wait_while(self.0.0.lock().unwrap(), hangs).unwrap();
        let (oldest, newest) = script.versions;
        if version.is_some_and(|version| !(oldest..=newest).contains(&version)) {
            (400, json!({"message": "client version is not supported"}).to_string())
        } else if path == "/version" {
            (200, json!({"ApiVersion": format!("1.{newest}"), "MinAPIVersion": format!("1.{oldest}")}).to_string())
        } else {
            script.answers.get(path).cloned().unwrap_or((404, json!({"message": "page not found"}).to_string()))
        }
    }
}
