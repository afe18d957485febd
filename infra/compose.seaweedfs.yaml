# SeaweedFS in place of MinIO. It is laid over compose.yaml: see docs/compose.md.
services:
  store:
    image: ${STORE_IMAGE:-cairn-seaweedfs:local}
    entrypoint:
      - weed
      - mini
      - -dir=/data
      - -bucket=cairn
      # Its address on the network may change from one start to the next.
      - -ip=127.0.0.1
      - -ip.bind=0.0.0.0
      - -s3.port=9000
      - -s3.port.iceberg=0
      - -s3.port.lance=0
      - -master.telemetry=false
      - -webdav=false
      - -admin.ui=false
    working_dir: /data
    volumes: ["seaweedfs:/data"]
    environment:
      AWS_ACCESS_KEY_ID: cairn
      AWS_SECRET_ACCESS_KEY: ${STORE_PASSWORD}

volumes:
  seaweedfs:
