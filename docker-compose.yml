services:
  chanest:
    build: .
    image: chanest
    ports: ["8000:8000"]
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
