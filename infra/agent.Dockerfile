# The agent and nothing else. The context is the folder in dist/ for the machine that will run it:
#   docker build -t cairn-agent:local -f infra/agent.Dockerfile dist/x86_64-unknown-linux-musl

# With no shell, this is the way to an empty directory.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=empty --chown=65532:65532 /empty /state
COPY cairn-agent /cairn-agent
USER 65532:65532
ENV CAIRN_ROOT=/host CAIRN_STATE_DIR=/state
ENTRYPOINT ["/cairn-agent"]
CMD ["run"]
