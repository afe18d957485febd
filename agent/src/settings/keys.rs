//! What a setting's declaration consists of, and what follows from it. The declarations are in [`super::table`].

use super::table::{Key, ROWS, SECTIONS};

/// Where `--help` starts the text about an option.
const HELP_COLUMN: usize = 38;

/// What sort of value a setting takes. It decides how the flag and the file are read, and what `install` saves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// True or false. The flag alone means true.
    Switch,
    /// One value, with the word that stands for it in `--help`.
    Text(&'static str),
    /// A value that has no flag, since any user can read a command line.
    Secret,
    /// A list in the file, and values with commas between them elsewhere.
    List,
    /// A path, with the word that stands for it in `--help`. `install` saves it as an absolute one.
    Path(&'static str),
    /// A file that may hold a secret. `install` leaves it where it is, and checks that the service can read it.
    File,
    /// A file that `install` copies beside the settings under this name, since a service cannot count on someone's home.
    CopiedFile(&'static str),
}

/// What holds when a setting is not given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preset {
    Unset,
    /// A default, which is parsed as if it had been given.
    Is(&'static str),
    /// It stays unset, and these words say what the agent does then.
    Described(&'static str),
    /// The agent follows the hub.
    FromHub,
}

/// Settings that `--help` and the manual show together, and that one Cargo feature provides.
pub struct Section {
    /// Names its table in the manual.
    pub name: &'static str,
    pub heading: &'static str,
    /// The feature that it needs, if this build lacks that.
    pub missing_feature: Option<&'static str>,
    pub keys: &'static [Key],
}

pub(super) struct Row {
    pub name: &'static str,
    pub kind: Kind,
    pub preset: Preset,
    pub help: &'static str,
}

/// Turns the declarations into the enum `Key`, its tables, and the functions that set and show each setting. Every
/// build knows every key, so that it can say which feature a setting needs.
macro_rules! settings {
    (|$it:ident, $settings:ident| $(
        section $section:literal $(if $feature:literal)?, $heading:literal { $($rows:tt)* }
    )*) => {
        settings! { @rows |$it, $settings| $($section, $heading, all($(feature = $feature)?), concat!($($feature)?), {
            $($rows)*
        })* }
    };
    (@rows |$it:ident, $settings:ident| $($section:literal, $heading:literal, $is_built:meta, $feature:expr, {$(
        $(#[doc = $manual:literal])+
        $key:ident $name:literal, $kind:expr, $preset:expr, $help:literal,
        $($field:ident).+ = $parsed:expr $(, shown as $show:path)?;
    )*})*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Key {
            $($($key,)*)*
        }

        /// In the order of `Key`.
        pub(super) const ROWS: &[Row] = &[$($(
            Row { name: $name, kind: $kind, preset: $preset, help: if cfg!($is_built) { $help } else { "" } },
        )*)*];

        pub const SECTIONS: &[Section] = &[$(Section {
            name: $section,
            heading: $heading,
            missing_feature: if cfg!($is_built) { None } else { Some($feature) },
            keys: &[$(Key::$key),*],
        }),*];

        impl Key {
            /// What the manual says of it, in Markdown. The agent never calls this, so the linker drops the texts.
            pub fn manual(self) -> &'static str {
                match self {
                    $($(Self::$key => concat!($($manual),+).trim_ascii(),)*)*
                }
            }

            pub(super) fn set(self, $settings: &mut Settings, $it: Input) -> Result<(), String> {
                match self {
                    $($(
                        #[cfg($is_built)]
                        Self::$key => $settings.$($field).+ = $parsed,
                    )*)*
                    #[allow(unreachable_patterns, reason = "a build with every feature has an arm for each key")]
                    _ => return Err(self.not_built_in()),
                }
                Ok(())
            }

            pub(super) fn shown(self, $settings: &Settings) -> serde_json::Value {
                match self {
                    $($(
                        #[cfg($is_built)]
                        Self::$key => $($show)?(&$settings.$($field).+).shown(),
                    )*)*
                    #[allow(unreachable_patterns, reason = "a build with every feature has an arm for each key")]
                    _ => serde_json::Value::Null,
                }
            }
        }
    };
}
pub(super) use settings;

impl Key {
    /// Also those of features that this build lacks.
    pub fn all() -> impl Iterator<Item = Self> {
        SECTIONS.iter().flat_map(|section| section.keys).copied()
    }

    pub fn built_in() -> impl Iterator<Item = Self> {
        Self::all().filter(|key| key.missing_feature().is_none())
    }

    /// As in the file, where a dot stands for nesting.
    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// Without the leading dashes.
    pub fn flag(self) -> String {
        self.name().replace(['_', '.'], "-")
    }

    pub fn variable(self) -> String {
        format!("CAIRN_{}", self.name().replace('.', "_").to_ascii_uppercase())
    }

    pub fn kind(self) -> Kind {
        self.row().kind
    }

    pub fn preset(self) -> Preset {
        self.row().preset
    }

    pub(super) fn not_built_in(self) -> String {
        match self.missing_feature().filter(|_| cfg!(feature = "manage")) {
            Some(feature) => format!("this build of the agent lacks the feature {feature}: install the full one"),
            None => "this build of the agent only reports: install the full one".into(),
        }
    }

    fn missing_feature(self) -> Option<&'static str> {
        SECTIONS.iter().find(|section| section.keys.contains(&self))?.missing_feature
    }

    fn row(self) -> &'static Row {
        &ROWS[self as usize]
    }

    /// `None` for a setting that has no flag.
    fn help_line(self) -> Option<String> {
        let placeholder = match self.kind() {
            Kind::Secret => return None,
            Kind::Switch => "",
            Kind::List => "A,B",
            Kind::File | Kind::CopiedFile(_) => "FILE",
            Kind::Text(word) | Kind::Path(word) => word,
        };
        let default = match self.preset().words().filter(|_| self.kind() != Kind::Switch) {
            Some(words) => format!(" [{words}]"),
            None => String::new(),
        };
        let usage = format!("  --{} {placeholder} ", self.flag());
        let text = self.row().help.replace('\n', &format!("\n{:HELP_COLUMN$} ", ""));
        Some(format!("{usage:HELP_COLUMN$} {text}{default}\n"))
    }
}

impl Kind {
    pub fn is_path(self) -> bool {
        matches!(self, Self::Path(_) | Self::File | Self::CopiedFile(_))
    }
}

impl Preset {
    pub fn words(self) -> Option<&'static str> {
        match self {
            Self::Unset => None,
            Self::Is(words) | Self::Described(words) => Some(words),
            Self::FromHub => Some("as the hub asks"),
        }
    }
}

/// The part of `--help` about the settings that this build has.
pub fn help() -> String {
    let mut help = String::new();
    for section in SECTIONS.iter().filter(|section| section.missing_feature.is_none()) {
        help += &format!("\n{}\n", section.heading);
        help.extend(section.keys.iter().filter_map(|key| key.help_line()));
    }
    help
}

/// The known word that `typed` was most likely meant to be.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let typed: String = typed.chars().take(64).collect::<String>().to_ascii_lowercase();
    // A word that was cut short, such as `hub`, is many edits from its key and yet is plainly that key.
    let distance = |word: &&str| (!word.contains(&typed), strsim::osa_distance(&typed, word));
    known.into_iter().min_by_key(distance).unwrap_or_default()
}
