# An S3 server for compose.yaml. The context holds one static program, minio or weed: scripts/images.sh makes it.

# With no shell, this is the way to an empty directory.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
# A new volume takes its owner from the directory that it is mounted on. The second is MinIO's bucket.
COPY --from=empty --chown=65532:65532 /empty /data
COPY --from=empty --chown=65532:65532 /empty /data/cairn
COPY . /usr/bin/
USER 65532:65532
