#!/bin/sh
# Runs SeaweedFS, a real S3 server, on loopback with telemetry off and one bucket, `cairn`.
# Usage: WEED=path/to/weed AWS_ACCESS_KEY_ID=... AWS_SECRET_ACCESS_KEY=... seaweed.sh DATA_DIR S3_PORT
set -eu
data=$1
port=$2

# It needs nine more ports. They follow from the first, so that several servers can run at once.
base=$((2000 + port % 1000 * 10))
mkdir -p "$data"
exec "$WEED" mini -dir="$data" -bucket=cairn \
    -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -webdav=false -admin.ui=false \
    -s3.port.iceberg=0 -s3.port.lance=0 -s3.port="$port" -s3.port.grpc=$((base + 1)) \
    -master.port=$((base + 2)) -master.port.grpc=$((base + 3)) \
    -filer.port=$((base + 4)) -filer.port.grpc=$((base + 5)) \
    -volume.port=$((base + 6)) -volume.port.grpc=$((base + 7)) \
    -admin.port=$((base + 8)) -admin.port.grpc=$((base + 9))
