# One replica on port 8000:                docker compose up
# Several behind nginx on 8080 as well:    docker compose --profile scale up
x-replica: &replica
  image: chanest
  pull_policy: never # Built here, or brought in with `docker load`.
  environment:
    CHANEST_API_KEY: ${CHANEST_API_KEY:-}
    CHANEST_ALLOWED_ORIGINS: ${CHANEST_ALLOWED_ORIGINS:-}
  mem_limit: 1600m # One worker's ceiling of 1300 MiB, and 300 for the sockets' buffers and /tmp.
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s # Streams drain for up to 20 s, and then requests for up to 25 s.

services:
  chanest:
    <<: *replica
    build: .
    ports: ["8000:8000"]

  replica:
    <<: *replica
    profiles: [scale]
    deploy:
      replicas: ${CHANEST_REPLICAS:-3}

  nginx:
    image: nginx:1.28-alpine
    profiles: [scale]
    depends_on:
      replica:
        condition: service_healthy
        restart: true # nginx looks up the replicas' addresses only as it starts.
    ports: ["8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    user: "101:101"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 60s
