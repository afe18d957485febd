//! How a setting's value is parsed from text, and how `check-config` shows it.

use std::{
    net::SocketAddr,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use cairn_protocol::{base_url::BaseUrl, duration, limits::MAX_INTERVAL_SECONDS, text};
use serde_json::Value;

use super::{TokenSource, collect::Part, token};

/// A value as it was given, without the spaces around it.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub text: &'a str,
    /// Where a relative path starts from.
    directory: &'a Path,
}

impl<'a> Input<'a> {
    pub fn new(value: &'a str, directory: &'a Path) -> Result<Self, String> {
        let text = text::trim(value);
        if text.starts_with(['“', '”', '„', '‘', '’']) {
            return Err("it is in curly quotes: use straight ones, or none".into());
        }
        Ok(Self { text, directory })
    }

    pub fn number(self, range: RangeInclusive<u32>) -> Result<u32, String> {
        // Templates and spreadsheets write 60 as 60.0.
        let number = self.text.strip_suffix(".0").unwrap_or(self.text).parse().ok().filter(|it| range.contains(it));
        number.ok_or_else(|| format!("expected a whole number from {} to {}, with no unit", range.start(), range.end()))
    }

    /// A number of `unit`s, or a duration such as `2m`.
    pub fn time(self, unit: u32, range: RangeInclusive<u32>) -> Result<u32, String> {
        duration::count(self.text, unit, range)
    }

    pub fn interval(self) -> Result<u32, String> {
        self.time(duration::SECONDS, 1..=MAX_INTERVAL_SECONDS)
    }

    pub fn boolean(self) -> Result<bool, String> {
        text::boolean(self.text).ok_or_else(|| "expected true or false".into())
    }

    pub fn list<T>(self, parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
        self.text.split([',', ' ']).map(text::trim).filter(|item| !item.is_empty()).map(parse).collect()
    }

    pub fn path(self) -> Result<PathBuf, String> {
        // Quotes survive in `docker --env-file`, `set` on Windows, and "Copy as path".
        let unquoted = ['"', '\''].into_iter().find_map(|quote| self.text.strip_prefix(quote)?.strip_suffix(quote));
        let fault = match unquoted.unwrap_or(self.text) {
            "" => "the path is empty",
            path if path.contains(char::is_control) => {
                "the path has a control character: in double quotes, write each \\ twice"
            }
            path if path.starts_with("~/") => "~ is not expanded here: write the whole path",
            path => return Ok(self.directory.join(path)),
        };
        Err(fault.into())
    }

    #[cfg(feature = "manage")]
    pub fn absolute_path(self) -> Result<PathBuf, String> {
        std::path::absolute(self.path()?).map_err(|error| error.to_string())
    }

    pub fn socket(self) -> Result<PathBuf, String> {
        match self.text.strip_prefix("unix://").unwrap_or(self.text) {
            address if address.contains("://") => Err("only a Unix socket can be read: give its path".into()),
            text => Self { text, ..self }.path(),
        }
    }

    pub fn host_name(self) -> Result<String, String> {
        if text::is_plain(self.text, b"-_.") && self.text.len() <= 64 && self.text.contains(|c| c != '.') {
            Ok(self.text.to_owned())
        } else {
            Err("a name is 1 to 64 letters, digits, '-', '_' or '.'".into())
        }
    }

    #[cfg(feature = "manage")]
    pub fn on_linux(self) -> Result<Self, String> {
        if cfg!(target_os = "linux") { Ok(self) } else { Err("the agent can do this on Linux only".into()) }
    }
}

/// A value as `check-config` prints it. JSON is YAML, so its output reads as a settings file.
pub(super) trait Shown {
    fn shown(&self) -> Value;
}

macro_rules! shown {
    ($($kind:ty: |$it:ident| $value:expr;)*) => {$(
        impl Shown for $kind {
            fn shown(&self) -> Value {
                let $it = self;
                $value.into()
            }
        }
    )*};
}

shown! {
    bool: |it| *it;
    u32: |it| *it;
    String: |it| it.as_str();
    BaseUrl: |it| it.to_string();
    SocketAddr: |it| it.to_string();
    Part: |it| it.name();
    PathBuf: |it| token::shown(it);
    TokenSource: |it| match it {
        TokenSource::File(path) => path.shown(),
        TokenSource::Given(_) => Value::Null,
    };
}

impl<T: Shown> Shown for Option<T> {
    fn shown(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::shown)
    }
}

impl<T: Shown> Shown for Vec<T> {
    fn shown(&self) -> Value {
        self.iter().map(T::shown).collect()
    }
}
