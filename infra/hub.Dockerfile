# The hub and nothing else. The context is the folder in dist/ for the machine that will run it:
#   docker build -t cairn:local -f infra/hub.Dockerfile dist/x86_64-unknown-linux-musl

# With no shell, this is the way to an empty directory.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=empty --chown=65532:65532 /empty /data
COPY cairn /cairn
USER 65532:65532
ENV CAIRN_STORE=/data CAIRN_LISTEN=0.0.0.0:8090
EXPOSE 8090
ENTRYPOINT ["/cairn"]
CMD ["serve"]
