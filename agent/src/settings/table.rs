//! Every setting, declared once. Its flag and variable, `--help`, `check-config`, what `install` saves and the manual's
//! tables all follow from its row.
//!
//! A row has the manual's text, the key's variant and name, its `Kind`, its `Preset`, and the text for `--help`.
//! Then comes the field of [`Settings`] that it sets, with the expression that parses `it`, the value that was given.

use cairn_protocol::duration;

use super::{
    Settings, TokenSource,
    keys::{Kind::*, Preset::*, Row, Section, settings},
    token,
    value::{Input, Shown},
};
#[cfg(feature = "manage")]
use super::{manage, proxmox, storage};

settings! { |it, settings|
    section "reporting", "Options:" {
        /// The hub, with its scheme and any path: `https://example.com/mon`
        HubUrl "hub_url", Text("URL"), Unset, "where the hub is, such as https://hub.example",
            hub_url = Some(it.text.parse()?);
        /// The token. It has no flag, since any user can read a command line
        Token "token", Secret, Unset, "",
            token = Some(TokenSource::Given(token::parse(it.text)?));
        /// A file that holds the token alone. Read again before each request
        TokenFile "token_file", File, Described("token, in the state directory"), "holds the token; or set CAIRN_TOKEN",
            token = Some(TokenSource::File(it.path()?));
        /// The age at which the agent [replaces its own token](rotation.md); up to 3650, or 0 for never
        RotateDays "rotate_days", Text("N"), Described("never"), "replace the token when it is this old",
            rotate_days = Some(it.time(duration::DAYS, 0..=3650)?).filter(|&days| days > 0);
        /// Holds the identity, the pinned keys and the spool. [The default](#the-file) depends on the user
        StateDir "state_dir", Path("DIR"), Unset, "where the identity and the spool are kept",
            state_dir = it.path()?;
        /// Certificates to trust in place of the public authorities: PEM, or one in DER
        CaFile "ca_file", CopiedFile("ca.pem"), Unset, "trust these certificates in place of the public ones",
            ca_file = Some(it.path()?);
        /// Allows `http://` to a hub that is not on loopback
        InsecureHttp "insecure_http", Switch, Is("false"), "allow plain HTTP to a hub that is not on this machine",
            insecure_http = it.boolean()?;
        /// 1 to 86400. Unset, it is 15 until the hub answers
        SampleSeconds "sample_seconds", Text("N"), FromHub, "time between samples",
            sample_seconds = Some(it.interval()?);
        /// 1 to 86400. Unset, it is 60 until the hub answers
        ReportSeconds "report_seconds", Text("N"), FromHub, "time between reports",
            report_seconds = Some(it.interval()?);
        /// For one whole request, from name lookup to the last byte; 1 to 600
        TimeoutSeconds "timeout_seconds", Text("N"), Is("30"), "time allowed for one request",
            timeout_seconds = it.time(duration::SECONDS, 1..=600)?;
        /// How long unsent samples are kept; 1 to 720
        SpoolHours "spool_hours", Text("N"), Is("24"), "how long unsent samples are kept",
            spool_hours = it.time(duration::HOURS, 1..=720)?;
        /// The most disk that they may take; up to 1024, or 0 for memory only
        SpoolMib "spool_mib", Text("N"), Is("32"), "the most disk that they may take; 0 for memory only",
            spool_mib = it.number(0..=1024)?;
        /// The name in the report. It matters only to `enrol` and under a shared token
        HostName "host_name", Text("NAME"), Described("the machine's"), "report this name",
            collect.host_name = Some(it.host_name()?);
        /// Where the host's `/` is mounted, for an agent in a container. Linux only
        Root "root", Path("DIR"), Is("/"), "read the Linux host that is mounted here",
            collect.root = it.path()?;
        /// Docker's or Podman's socket: see [Containers](containers.md)
        ContainerSocket "container_socket", Path("FILE"), Described("DOCKER_HOST, else the usual places"),
            "Docker's or Podman's socket",
            collect.container_socket = Some(it.socket()?);
        /// Any of `cpu`, `load`, `memory`, `disks`, `disk_io`, `network`, `temperatures`, `processes`, `failed_units`,
        /// `containers`
        DisabledCollectors "disabled_collectors", List, Unset,
            "any of: cpu, load, memory, disks, disk_io, network,\ntemperatures, processes, failed_units, containers",
            collect.disabled = it.list(super::collector)?;
    }

    section "mutual TLS" if "mtls", "For a hub that requires mutual TLS:" {
        /// A certificate for a hub that requires [mutual TLS](local-api.md#mutual-tls)
        ClientCert "client_cert", File, Unset, "present this certificate at every call",
            client_cert = Some(it.path()?);
        /// That certificate's key
        ClientKey "client_key", File, Described("in the same file"), "its key",
            client_key = Some(it.path()?);
    }

    section "guests" if "manage", "Guests that the hub may run. It changes nothing here that no setting allows:" {
        /// The repositories that guests may come from. `A/*` allows all below `A`. Any entry switches the Docker driver on
        DockerImages "manage.docker.images", List, Unset, "run guests from these repositories; A/* allows all below A",
            manage.policy.docker_images = it.list(manage::repository)?;
        /// The [network](undo.md#networks) that guests join. On one of your own making they find each other by guest name.
        /// `host` is refused
        DockerNetwork "manage.docker.network", Text("NAME"), Described("one that keeps them apart"),
            "put guests on this network",
            manage.docker_network = Some(manage::network(it.text)?);
        /// How long a change can be [undone](undo.md)
        UndoDays "manage.undo_days", Text("N"), Is("14"), "how long a change can be undone",
            manage.undo_days = it.time(duration::DAYS, 0..=3650)?;
        /// Where [guests](guests.md#the-bootstrap) find the hub
        GuestHubUrl "manage.guest_hub_url", Text("URL"), Described("as the agent does"), "where guests find the hub",
            manage.guest_hub_url = Some(it.text.parse()?);
    }

    section "signatures" if "manage", "Who may sign a destructive change:" {
        /// The keys that sign ops and releases, in place of [those from enrolment](enrolment.md#pinned-keys)
        OperatorKeysFile "operator_keys_file", CopiedFile("operator-keys"), Described("pinned by enrol"),
            "the keys that sign ops, as in OpenSSH's allowed_signers",
            manage.operator_keys_file = Some(it.path()?);
        /// The keys that can sign a change of keys, and nothing else
        RecoveryKeysFile "recovery_keys_file", CopiedFile("recovery-keys"), Described("pinned by enrol"),
            "the keys that can only change the keys",
            manage.recovery_keys_file = Some(it.path()?);
        /// How many different operator keys must sign, up to 16
        SignaturesNeeded "manage.signatures_needed", Text("N"), Is("1"), "how many different keys must sign",
            manage.signatures_needed = it.number(1..=cairn_protocol::signed::MAX_SIGNATURES as u32)?;
        /// The longest that an op may be valid for, up to 720
        MaxOpHours "manage.max_op_hours", Text("N"), Is("72"), "the longest that an op may be valid for",
            manage.policy.max_op_hours = it.time(duration::HOURS, 1..=720)?;
    }

    section "consent" if "manage", "What else the hub may ask for:" {
        /// The [commands](commands.md#consent) that it takes: any of `start`, `stop`, `restart`, `logs`, `report`
        Commands "manage.commands", List, Unset, "take these commands: start, stop, restart, logs, report",
            manage.policy.commands = it.list(manage::command)?;
        /// The containers that a command may name
        Containers "manage.containers", List, Described("its own guests"), "the containers that a command may name",
            manage.policy.containers = it.list(manage::container)?;
        /// The cloudflared that runs [the tunnel](tunnel.md). Linux only
        TunnelProgram "manage.tunnel.program", Path("FILE"), Unset, "run this cloudflared with the desired tunnel's token",
            manage.tunnel_program = Some(it.on_linux()?.absolute_path()?);
        /// Lets the agent [replace itself](updates.md) with a release that its pinned keys have signed
        Updates "manage.updates", Switch, Is("false"), "replace this program with releases that the operators have signed",
            manage.policy.updates = it.boolean()?;
    }

    section "actions" if "actions", "For actions:" {
        /// The file that declares its [actions](actions.md#declaring-an-action). Linux only
        ActionsFile "manage.actions_file", CopiedFile("actions.yaml"), Unset, "the programs that a rule may run here, by name",
            manage.actions_file = {
                settings.manage.actions = super::actions::read(&it.on_linux()?.path()?)?;
                Some(it.path()?)
            };
    }

    section "drives" if "manage", "Drives:" {
        /// The durable ids of the drives that are reported, and that the hub may give a role. A final `*` stands for any
        /// ending
        Drives "manage.storage.drives", List, Unset, "mount these drives, by durable id; * is any that nothing else uses",
            manage.policy.drives = it.on_linux()?.list(storage::drive)?;
        /// A drive is mounted below this, in a folder named after its id
        MountRoot "manage.storage.mount_root", Path("DIR"), Is("/mnt/cairn"), "where they are mounted",
            manage.storage.mount_root = it.absolute_path()?;
    }

    section "restic" if "manage", "Backups with restic:" {
        /// Folders and restic URLs, besides [drives](storage.md). The hub can choose among them, and cannot add one
        ResticRepositories "manage.restic.repositories", List, Unset, "folders and URLs that backups may go to, besides drives",
            manage.storage.repositories = storage::repositories(it.on_linux()?.text)?,
            shown as storage::without_passwords;
        /// `NAME=value` lines for restic, such as `AWS_ACCESS_KEY_ID`. A value may have quotes or a comment after it, and a
        /// `$` in it is plain text. Restic gets no other variable of the agent's, but for the path, the home and proxies
        ResticEnvFile "manage.restic.env_file", Path("FILE"), Unset, "the variables that restic needs to reach them",
            manage.storage.env_file = Some(it.path()?);
        /// [Pause](#docker-guests) a running guest for the last part of its backup
        ResticPause "manage.restic.pause", Text("true|false"), Is("true"), "pause a running guest to finish its backup",
            manage.storage.pauses = it.boolean()?;
    }

    section "proxmox" if "manage", "Guests on Proxmox, which either image switches on:" {
        /// Needed. The API, which is reached by HTTPS and through no proxy
        ProxmoxUrl "manage.proxmox.url", Text("URL"), Unset, "where the API is",
            manage.proxmox.url = Some(proxmox::url(it.text)?);
        /// Needed. A file that holds the API's token
        ProxmoxTokenFile "manage.proxmox.token_file", Path("FILE"), Unset, "holds the API's token",
            manage.proxmox.token_file = Some(proxmox::token_file(it)?);
        /// The authority of the node's certificate. This or the fingerprint is needed
        ProxmoxCaFile "manage.proxmox.ca_file", Path("FILE"), Unset, "trust this authority",
            manage.proxmox.ca_file = Some(it.path()?);
        /// The SHA-256 of the node's certificate
        ProxmoxFingerprint "manage.proxmox.fingerprint", Text("SHA256"), Unset, "or trust this certificate",
            manage.proxmox.fingerprint = Some(proxmox::fingerprint(it.text)?);
        /// Needed. The node's name
        ProxmoxNode "manage.proxmox.node", Text("NAME"), Unset, "this node's name",
            manage.proxmox.node = Some(proxmox::name(it.text)?);
        /// Needed. Where guests' disks and [undo points](#undo-points) go
        ProxmoxStorage "manage.proxmox.storage", Text("NAME"), Unset, "where guests' disks go",
            manage.proxmox.storage = Some(proxmox::name(it.text)?);
        /// The bridge that a new guest joins. A container asks for its address by DHCP
        ProxmoxBridge "manage.proxmox.bridge", Text("NAME"), Is("vmbr0"), "the bridge that guests join",
            manage.proxmox.bridge = proxmox::name(it.text)?;
        /// The container template, with `{version}` in its name. It allows `lxc` guests
        ProxmoxLxcImage "manage.proxmox.lxc_image", Text("VOLUME"), Unset, "the containers' template, with {version} in its name",
            manage.policy.lxc_image = Some(proxmox::container_template(it.text)?);
        /// Likewise the name of a virtual machine's template on this node, such as `controller-{version}`
        ProxmoxQemuImage "manage.proxmox.qemu_image", Text("NAME"), Unset, "likewise for virtual machines",
            manage.policy.qemu_image = Some(proxmox::template_name(it.text)?);
        /// The size of a container's root disk. A virtual machine's is its template's
        ProxmoxRootGib "manage.proxmox.root_gib", Text("N"), Is("8"), "the size of a container's root disk",
            manage.proxmox.root_gib = it.number(1..=1 << 16)?;
        /// Declares that root disks hold nothing worth keeping, so that a [move](#versions) needs no signature
        ProxmoxDisposableRoots "manage.proxmox.disposable_roots", Text("true|false"), Is("false"),
            "root disks hold nothing worth keeping",
            manage.proxmox.disposable_roots = it.boolean()?;
        /// How long a guest has to come up, or to shut down before it is stopped by force
        ProxmoxBootSeconds "manage.proxmox.boot_seconds", Text("N"), Is("180"), "time allowed to come up or shut down",
            manage.proxmox.boot_seconds = it.time(duration::SECONDS, 1..=3600)?;
        /// The storages of the type `pbs` that may be given backups
        ProxmoxBackupStorages "manage.proxmox.backup_storages", List, Unset, "the backup servers that backups may go to",
            manage.proxmox.backup_storages = it.list(proxmox::name)?;
    }

    section "local API" if "local-api", "The local API, which is off without the first of these and needs one of the four after it:" {
        /// An IP address and a port. With none of the next four, the agent refuses to start
        LocalListen "local_api.listen", Text("ADDRESS:PORT"), Unset, "serve status and commands here",
            local_api.listen = Some(it.text.parse().map_err(|_| "expected an IP address and a port, as in 127.0.0.1:8091")?);
        /// [Static tokens](#static-tokens)
        LocalTokensFile "local_api.tokens_file", File, Unset, "take these static tokens",
            local_api.tokens_file = Some(it.path()?);
        /// Keys for [signed requests](#signed-requests)
        LocalHmacKeysFile "local_api.hmac_keys_file", File, Unset, "take requests that are signed with these keys",
            local_api.hmac_keys_file = Some(it.path()?);
        /// Takes [each guest's own token](#a-guests-token)
        LocalGuestTokens "local_api.guest_tokens", Switch, Is("false"), "take each guest's own token, for that guest alone",
            local_api.guest_tokens = it.boolean()?;
        /// Takes [the hub's command token](#the-hubs-command-token)
        LocalHubToken "local_api.hub_token", Switch, Is("false"), "take the hub's command token",
            local_api.hub_token = it.boolean()?;
        /// A certificate chain, in PEM
        LocalTlsCert "local_api.tls_cert", File, Unset, "serve HTTPS with this chain",
            local_api.tls_cert = Some(it.path()?);
        /// That chain's key, in PEM. The two may be one file
        LocalTlsKey "local_api.tls_key", File, Unset, "and this key",
            local_api.tls_key = Some(it.path()?);
        /// Also requires [a client certificate](#mutual-tls)
        LocalClientCaFile "local_api.client_ca_file", File, Unset, "also require a certificate from this authority",
            local_api.client_ca_file = Some(it.path()?);
        /// Allows plain HTTP off loopback
        LocalInsecureHttp "local_api.insecure_http", Switch, Is("false"), "allow plain HTTP off loopback",
            local_api.insecure_http = it.boolean()?;
        /// Given to each new guest as `CAIRN_GUEST_LOCAL_URL`
        LocalGuestUrl "local_api.guest_url", Text("URL"), Unset, "tell guests that it is here",
            local_api.guest_url = Some(it.text.parse()?);
    }
}
