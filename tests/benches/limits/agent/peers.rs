//! Debian's node_exporter and collectd, each reading CPU, load, memory, filesystems, disk I/O and interfaces.

use std::{fs, io::Read, path::Path};

use cairn_tests::{Mock, MockReply, Process, command, eventually, free_port};
use flate2::read::GzDecoder;

use crate::tls;

pub const NODE_EXPORTER: &str = "/usr/bin/prometheus-node-exporter";
const COLLECTD: &str = "/usr/sbin/collectd";

const COLLECTORS: [&str; 6] = ["cpu", "loadavg", "meminfo", "filesystem", "diskstats", "netdev"];
const PLUGINS: [&str; 6] = ["cpu", "load", "memory", "df", "disk", "interface"];

pub struct NodeExporter {
    pub process: Process,
    url: String,
    scraper: ureq::Agent,
}

pub struct Collectd {
    pub process: Process,
    sink: Mock,
}

impl NodeExporter {
    /// `files` are those of [`tls::certify`].
    pub fn start(files: &Path) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        fs::write(files.join("web.yml"), "tls_server_config: {cert_file: cert.pem, key_file: key.pem}").unwrap();
        let mut run = command(NODE_EXPORTER);
        run.current_dir(files).args(["--web.listen-address", &address, "--web.config.file", "web.yml"]);
        run.args(["--web.disable-exporter-metrics", "--collector.disable-defaults"]);
        let process = Process::start(run.args(COLLECTORS.map(|name| format!("--collector.{name}"))));
        let trust = cairn_protocol::tls::private(&fs::read(files.join("ca.pem")).unwrap()).unwrap();
        let scraper = ureq::Agent::config_builder().proxy(None).tls_config(trust).build().new_agent();
        let url = format!("https://{address}/metrics");
        eventually("node_exporter to listen", || scraper.get(&url).call().ok());
        Self { process, url, scraper }
    }

    /// As Prometheus does it: gzipped, over a connection that is kept.
    pub fn scrape(&self) {
        let reply = self.scraper.get(&self.url).header("accept-encoding", "gzip").call().unwrap();
        let (packed, mut text) = (reply.into_body().read_to_vec().unwrap(), String::new());
        GzDecoder::new(&packed[..]).read_to_string(&mut text).unwrap();
        for name in COLLECTORS {
            assert!(text.contains(&format!("node_scrape_collector_success{{collector=\"{name}\"}} 1")), "{text}");
        }
    }
}

impl Collectd {
    /// It reads each second, and posts by TLS whenever its buffer is full.
    pub fn start(files: &Path) -> Self {
        let sink = Mock::start(|_| Some(MockReply::new(200, "")));
        let (url, folder) = (tls::front(&sink.url, files), files.display());
        let plugins = PLUGINS.map(|name| format!("LoadPlugin {name}\n")).concat();
        let settings = format!(
            "Hostname measured\nFQDNLookup false\nBaseDir \"{folder}\"\nInterval 1\n{plugins}LoadPlugin write_http\n\
             <Plugin write_http>\n<Node sink>\nURL \"{url}\"\nCACert \"{folder}/ca.pem\"\n</Node>\n</Plugin>\n"
        );
        fs::write(files.join("collectd.conf"), settings).unwrap();
        let process = Process::start(command(COLLECTD).arg("-f").arg("-C").arg(files.join("collectd.conf")));
        Self { process, sink }
    }

    pub fn assert_delivered(&self) {
        let posted = self.sink.requests().into_iter().flat_map(|request| request.body).collect();
        let posted = String::from_utf8(posted).unwrap();
        for name in PLUGINS {
            assert!(posted.contains(&format!("measured/{name}")), "nothing of {name}: {}", self.process.stderr());
        }
    }
}
