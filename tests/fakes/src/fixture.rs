//! A made-up `/proc` and `/sys`, for the Linux collectors.

use std::{fs, sync::Arc};

use cairn_agent::{
    clock::Moment,
    collect::{Sampler, linux::Space},
    settings::collect::Options,
};
use cairn_protocol::{Timestamp, report::Report};
use tempfile::TempDir;

pub const GIB: u64 = 1 << 30;

pub struct Fixture(TempDir);

impl Default for Fixture {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Fixture {
    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) -> &Self {
        let path = self.0.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
        self
    }

    pub fn options(&self) -> Options {
        Options { root: self.0.path().to_owned(), ..Options::default() }
    }

    pub fn sampler(&self) -> Sampler {
        self.sampler_with(|_| Space::default())
    }

    /// `space_of` is given a mount point as the host knows it.
    pub fn sampler_with(&self, space_of: impl Fn(&str) -> Space + Send + Sync + 'static) -> Sampler {
        let root = self.0.path().to_owned();
        let statvfs =
            move |path: &std::path::Path| Ok(space_of(&format!("/{}", path.strip_prefix(&root).unwrap().display())));
        Sampler::with_statvfs(&self.options(), Arc::new(statvfs))
    }

    /// One sample for each text of a file, ten seconds apart.
    pub fn samples<const N: usize>(&self, file: &str, texts: [impl AsRef<[u8]>; N]) -> [Report; N] {
        let (mut sampler, mut seconds) = (self.sampler(), 0);
        texts.map(|text| {
            self.write(file, text);
            seconds += 10;
            sampler.sample(at(seconds))
        })
    }
}

pub fn at(seconds: i64) -> Moment {
    Moment { steady_ms: seconds * 1000, wall: Timestamp::from_seconds(1_800_000_000 + seconds) }
}

pub fn problems<'a>(report: &'a Report, part: &str) -> Vec<&'a str> {
    let of_part = report.problems.iter().flatten().filter(|problem| problem.part.as_deref() == Some(part));
    of_part.map(|problem| problem.message.as_deref().unwrap()).collect()
}
