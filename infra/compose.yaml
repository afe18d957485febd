# The hub beside MinIO. docs/compose.md says how to make the images, and what goes in .env beside this file.
name: cairn

x-confined: &confined
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The hub logs a line for each request.
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

services:
  hub:
    <<: *confined
    image: ${CAIRN_IMAGE:-cairn:local}
    # Until the store answers, the hub exits and is started again.
    depends_on: [store]
    # It gives the requests in hand 20 s.
    stop_grace_period: 25s
    ports: ["${CAIRN_PUBLISH:-127.0.0.1:8090}:8090"]
    networks: [default, store]
    environment:
      CAIRN_SECRET: ${CAIRN_SECRET:?put it in .env, as docs/compose.md shows}
      CAIRN_ADMIN_PASSWORD: ${CAIRN_ADMIN_PASSWORD:-}
      CAIRN_PUBLIC_URL: ${CAIRN_PUBLIC_URL:-}
      CAIRN_TRUSTED_PROXIES: ${CAIRN_TRUSTED_PROXIES:-}
      CAIRN_INSECURE_HTTP: "true"
      CAIRN_STORE: s3://cairn
      CAIRN_INSECURE_S3_HTTP: "true"
      AWS_ENDPOINT_URL: http://store:9000
      AWS_ACCESS_KEY_ID: cairn
      AWS_SECRET_ACCESS_KEY: &store-password ${STORE_PASSWORD:?put it in .env, as docs/compose.md shows}

  store:
    <<: *confined
    image: ${STORE_IMAGE:-cairn-minio:local}
    entrypoint: [minio, server, /data]
    # The engine makes this folder, and MinIO takes it for a bucket. So the image needs no shell and no client.
    working_dir: /data/cairn
    networks: [store]
    volumes: ["minio:/data"]
    tmpfs: ["/tmp:mode=1777"]
    environment:
      HOME: /tmp
      MINIO_ROOT_USER: cairn
      MINIO_ROOT_PASSWORD: *store-password
      MINIO_BROWSER: "off"
      MINIO_UPDATE: "off"
      MINIO_CALLHOME_ENABLE: "off"

networks:
  store:
    internal: true

volumes:
  minio:
