# docker compose --file deploy/compose.yaml up --build
name: despread

x-replica: &replica
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The drain delay, the grace period and a margin. Docker's own 10 s would cut accepted work short.
  stop_grace_period: 30s
  cpus: 2
  # Above what the limits below add up to: see "Memory" in docs/service.md.
  mem_limit: 1536m
  environment:
    # From deploy/.env, which every compose command reads. One that was set in a shell is gone at the next upgrade.
    DESPREAD_API_KEY:
    DESPREAD_CACHE_SIZE: 64MiB
    DESPREAD_MAX_BODY: 16MiB
    DESPREAD_MAX_IN_FLIGHT: 64MiB
    DESPREAD_MAX_CONNECTIONS: "256"
    DESPREAD_MAX_MEMORY: 96MiB
    DESPREAD_MAX_REPLY: 24MiB
    DESPREAD_MAX_SIMULATIONS: "1"

services:
  replica-1: *replica
  replica-2: *replica

  nginx:
    image: nginx:1.28-alpine
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["./nginx/despread.conf:/etc/nginx/conf.d/default.conf:ro"]
    depends_on:
      replica-1: { condition: service_healthy }
      replica-2: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]

volumes:
  metrics:
