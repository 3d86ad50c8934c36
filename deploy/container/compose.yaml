# One node and its PostgreSQL. docs/how-to/containers.md says how to make the secrets and set up the database.

name: certgate

services:
  certgate:
    image: certgate
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    # Compose mounts a secret with its owner and mode, so the node runs as the user who owns the files.
    user: ${RUN_AS:?set RUN_AS to the uid:gid that owns ./secrets}
    read_only: true
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      CERTGATE_HOSTNAME: localhost
      CERTGATE_DATABASE_URL_FILE: /run/secrets/database-url
      CERTGATE_MASTER_KEY_FILE: /run/secrets/master-key
    secrets: [database-url, master-key]
    volumes: ["data:/var/lib/certgate"]
    ports: ["127.0.0.1:8443:8443", "127.0.0.1:8444:8444", "127.0.0.1:8080:8080"]
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    stop_grace_period: 90s

  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: certgate
      POSTGRES_PASSWORD_FILE: /run/secrets/database-password
    secrets: [database-password]
    volumes: ["database:/var/lib/postgresql"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, certgate]
      interval: 2s
      retries: 60
    restart: unless-stopped

secrets:
  database-password:
    file: secrets/database-password
  database-url:
    file: secrets/database-url
  master-key:
    file: secrets/master-key

volumes:
  data:
  database:
