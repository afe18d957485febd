//! Who may do what to the agent's files, in SDDL.
//!
//! The service runs as Local Service, which other services share. So no list names that account, only the SID that
//! Windows gives this one service. And as the account owns what the service creates, an owner gets nothing.

pub const ADMINISTRATORS: &str = "S-1-5-32-544";
pub const SYSTEM: &str = "S-1-5-18";
pub const LOCAL_SERVICE: &str = "S-1-5-19";
/// `NT SERVICE\cairn-agent`. It follows from the name, so it can be used before the service exists.
pub const SERVICE: &str = "S-1-5-80-549416650-3770271633-1832196645-680930574-1422180988";
const USERS: &str = "S-1-5-32-545";
/// An entry for this replaces an owner's usual right to change the list.
const OWNER: &str = "S-1-3-4";

const ALL: &str = "FA";
const READ: &str = "0x1200a9";
/// Reading, writing and deleting, but not changing the list.
const MODIFY: &str = "0x1301bf";
const SEE_THE_LIST: &str = "RC";

#[derive(Clone, Copy, Debug)]
pub enum Access {
    /// The service cannot widen its own settings.
    Settings,
    State,
    /// What someone who runs the agent by hand creates is theirs as well.
    Personal,
    Program {
        updates: bool,
    },
}

impl Access {
    pub fn of_file(self) -> String {
        self.list("")
    }

    pub fn of_folder(self) -> String {
        self.list("OICI")
    }

    fn list(self, inheritance: &str) -> String {
        let others: &[_] = match self {
            Self::Settings => &[(READ, SERVICE), (SEE_THE_LIST, OWNER)],
            Self::State => &[(MODIFY, SERVICE), (SEE_THE_LIST, OWNER)],
            Self::Personal => &[(MODIFY, SERVICE), (ALL, OWNER)],
            Self::Program { updates: false } => &[(READ, SERVICE), (READ, USERS), (SEE_THE_LIST, OWNER)],
            Self::Program { updates: true } => &[(MODIFY, SERVICE), (READ, USERS), (SEE_THE_LIST, OWNER)],
        };
        let entries = [(ALL, SYSTEM), (ALL, ADMINISTRATORS)].iter().chain(others);
        entries.fold("D:P".into(), |list, (rights, who)| format!("{list}(A;{inheritance};{rights};;;{who})"))
    }

    /// For what this process creates and would keep from other users.
    #[cfg(windows)]
    pub fn private() -> Self {
        if super::api::security::acts_as(SERVICE) { Self::State } else { Self::Personal }
    }
}

#[cfg(test)]
mod tests {
    use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

    use super::*;

    fn sid_of(service: &str) -> String {
        let name: Vec<u8> = service.to_uppercase().encode_utf16().flat_map(u16::to_le_bytes).collect();
        let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, &name);
        let parts = hash.as_ref().as_chunks().0.iter();
        parts.fold("S-1-5-80".into(), |sid, &part| format!("{sid}-{}", u32::from_le_bytes(part)))
    }

    #[test]
    fn the_sid_is_the_one_that_windows_derives_from_the_name() {
        // This one is on every Windows.
        assert_eq!(sid_of("TrustedInstaller"), "S-1-5-80-956008885-3418522649-1831038044-1853292631-2271478464");
        assert_eq!(sid_of(crate::windows::SERVICE_NAME), SERVICE);
    }
}
