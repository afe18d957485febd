//! The proxy variables in the service's environment file.

use crate::install::PROXY_VARIABLES;

/// The file's text with these proxy variables in place of its own, and its other lines as they were. `None` if a value
/// cannot be written there.
pub fn with_proxy(text: &str, proxy: &[(String, String)]) -> Option<String> {
    // Nothing else is special between single quotes, to systemd or to a shell.
    if proxy.iter().any(|(_, value)| value.contains(['\'', '\n', '\r'])) {
        return None;
    }
    // A lower-case name would override the upper-case one that is given, so all the old proxy lines go.
    let is_proxy = |line: &&str| {
        let line = line.trim_start().trim_start_matches("export ");
        line.split_once('=').is_some_and(|(name, _)| PROXY_VARIABLES.contains(&name.trim()))
    };
    let others = text.lines().filter(|line| !is_proxy(line)).map(|line| format!("{line}\n"));
    Some(others.chain(proxy.iter().map(|(name, value)| format!("{name}='{value}'\n"))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_proxy_replaces_the_old_and_nothing_else() {
        let proxy = |value: &str| [("HTTPS_PROXY".to_owned(), value.to_owned())];
        let text = with_proxy("# mine\nexport https_proxy=old\nTZ=UTC", &proxy("new")).unwrap();
        assert_eq!(text, "# mine\nTZ=UTC\nHTTPS_PROXY='new'\n");
        assert_eq!(with_proxy(&text, &proxy("new")).unwrap(), text);
        assert_eq!(with_proxy("", &proxy("it's")), None);
    }
}
