# docker compose run --rm capstore init met-norway
# docker compose up --detach
services:
  capstore:
    build: .
    # PostgreSQL leaves its parent, so something must reap its processes.
    init: true
    restart: unless-stopped
    # The runner takes up to five seconds, and then the store writes a checkpoint.
    stop_grace_period: 1m
    # PostgreSQL's parallel queries need more than the default of 64 MB.
    shm_size: 256m
    ports:
      # Only this machine sees the map. Remove the address to publish it.
      - "127.0.0.1:8000:8000"
    # These are passed on from your shell, or from a file named .env.
    environment:
      - TZ
      - CAPSTORE_CONTACT
      - CAPSTORE_NOTIFY
      - CAPSTORE_WEBHOOK_SECRET
    volumes:
      - data:/data

volumes:
  data:
