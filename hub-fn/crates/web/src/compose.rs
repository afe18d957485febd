//! The Compose file for an agent that only reports. `install` fills in `{url}`, `{insecure}` and `{token}`.

pub const ADVICE: &str = "Make the image as the file says, then run docker compose up -d. The file holds the token.";

pub const FILE: &str = r#"services:
  cairn-agent:
    # Made once, in Cairn's source, with the folder of this machine's architecture:
    #   docker build -t cairn-agent:local -f infra/agent.Dockerfile dist/x86_64-unknown-linux-musl
    image: ${CAIRN_AGENT_IMAGE:-cairn-agent:local}
    pull_policy: never
    restart: unless-stopped
    network_mode: host
    user: "65532:65532"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 16m
    environment:
      CAIRN_HUB_URL: "{url}"
      CAIRN_INSECURE_HTTP: "{insecure}"
      CAIRN_TOKEN: "{token}"
      # To report containers, remove this line and give group_add the group that owns
      # Docker's socket. Whoever can open that socket can become root.
      CAIRN_DISABLED_COLLECTORS: containers
    # group_add: ["999"]
    volumes:
      - /:/host:ro
      - state:/state
volumes:
  state:
"#;
