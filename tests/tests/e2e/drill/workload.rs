//! A Docker guest that writes data of its own.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use cairn_tests::{Images, Process, docker, docker_says, eventually, text_or_empty};
use serde_json::{Value, json};

/// It writes only to a volume that is empty, and never the same twice.
const PROGRAM: &str = r#"
#include <fcntl.h>
#include <signal.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>
static char noise[300000];
static int fill(const char *path, int bytes) {
    return write(open(path, O_WRONLY | O_CREAT, 0640), noise, getrandom(noise, bytes, 0)) != bytes;
}
int main(void) {
    signal(SIGTERM, _exit);
    if (mkdir("/data/a folder", 0750) == 0 && (fill("/data/a folder/\xc3\xa9t\xc3\xa9", sizeof noise) ||
        fill("/data/.hidden", 0) || fill("/unnamed/more", 99) || symlink("/etc/passwd", "/data/link") ||
        link("/data/.hidden", "/data/twin") || chown("/data/twin", 70, 71) || chown("/data", 70, 70) ||
        chmod("/data", 0700) || chown("/empty", 5, 6) || fill("/data/done", 1))) return 1;
    sleep(600);
}"#;

pub struct Workload {
    pub name: String,
    images: Images,
}

/// By path: the owner, group and mode, and the bytes or where the link leads.
pub type Files = BTreeMap<PathBuf, ([u32; 3], Vec<u8>)>;

impl Workload {
    pub fn new() -> Self {
        let mut images = Images::of_c_program(PROGRAM);
        images.make(&format!("localhost:1/{}:1", images.unique), &[r#"CMD ["/app"]"#, "VOLUME /unnamed"]);
        Self { name: format!("db-{}", images.unique), images }
    }

    pub fn setting(&self) -> String {
        format!("  docker:\n    images: ['localhost:1/{}']\n    network: none\n", self.images.unique)
    }

    pub fn spec(&self) -> Value {
        let volumes = json!([{"name": "data", "mount": "/data"}, {"name": "empty", "mount": "/empty"}]);
        let image = format!("localhost:1/{}:1", self.images.unique);
        json!({"name": self.name, "kind": "docker", "image": image, "volumes": volumes, "secrets": {"PASSWORD": "first"}})
    }

    /// Null if there is no container.
    pub fn inspect(&self) -> Value {
        let found = Process::run(docker().args(["container", "inspect", &format!("cairn-{}", self.name)])).stdout;
        serde_json::from_str::<Value>(&found).unwrap().get(0).cloned().unwrap_or_default()
    }

    pub fn folder(&self) -> PathBuf {
        docker_says(&["volume", "inspect", "--format", "{{.Mountpoint}}", &format!("cairn-{}.data", self.name)]).into()
    }

    /// As the guest sees them, once it has written all.
    pub fn files(&self) -> Files {
        let done = self.folder().join("done");
        eventually("the guest has written", || fs::metadata(&done).ok().filter(|file| file.len() == 1));
        let mut files = Files::new();
        for mount in self.inspect()["Mounts"].as_array().unwrap() {
            gather(text_or_empty(&mount["Source"]).as_ref(), text_or_empty(&mount["Destination"]).as_ref(), &mut files);
        }
        files
    }

    pub fn volumes(&self) -> Vec<String> {
        let listed = Process::run(docker().args([
            "volume",
            "ls",
            "-q",
            "--filter",
            &format!("label=cairn.guest={}", self.name),
        ]));
        listed.stdout.lines().map(Into::into).collect()
    }

    pub fn destroy(&self) {
        Process::run(docker().args(["rm", "--force", "--volumes", &format!("cairn-{}", self.name)]));
        Process::run(docker().args(["volume", "rm"]).args(self.volumes()));
    }
}

impl Drop for Workload {
    fn drop(&mut self) {
        self.destroy();
    }
}

fn gather(path: &Path, name: &Path, files: &mut Files) {
    let (found, mut bytes) = (fs::symlink_metadata(path).unwrap(), Vec::new());
    if found.is_dir() {
        fs::read_dir(path).unwrap().flatten().for_each(|it| gather(&it.path(), &name.join(it.file_name()), files));
    } else {
        bytes = fs::read_link(path).map_or_else(|_| fs::read(path).unwrap(), |to| to.to_str().unwrap().into());
    }
    files.insert(name.into(), ([found.uid(), found.gid(), found.mode()], bytes));
}
