# Written by `fisher-market compose`. To change the market, run that again, and then `docker compose up`.
#
#   docker compose up                          clear the market; the observer prints the result
#   http://127.0.0.1:7401                      the live page, unless FISHER_MARKET_PAGE_PORT moves it
#   docker compose run --rm operator status    or result, or any other command, as the operator
#   docker compose down                        stop; with --volumes, also forget the results and the keys

x-container: &container
  image: ${FISHER_MARKET_IMAGE:-fisher-market:0.1.0}
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-node: &node
  <<: *container
  restart: unless-stopped
  depends_on:
    setup: {condition: service_completed_successfully}
  environment:
    FISHER_MARKET_IDENTITY: /node/identity
  # The name of a container that is down must not be looked up anywhere else.
  dns: [127.0.0.1]
  networks: [market]

x-health: &health
  interval: 10s
  timeout: 10s
  start_period: 60s

services:
  # Gives each container its identity and its own part of the market, and exits. It alone is root, because Docker
  # makes new volumes root's, and it has no network.
  setup:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${FISHER_MARKET_BASE_IMAGE:-python:3.11-slim}
    entrypoint: [python, -m, fisher_market.deploy.setup, "07766aa68c1b99e7"]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    volumes:
      - ./deploy:/deploy:ro,z
      - certs:/certs
      - state:/state
      - coordinator:/nodes/coordinator
      - observer:/nodes/observer
      - good-h100:/nodes/good-h100
      - good-a100:/nodes/good-a100
      - good-t4:/nodes/good-t4
      - buyer-language:/nodes/buyer-language
      - buyer-vision:/nodes/buyer-vision
      - buyer-speech:/nodes/buyer-speech
      - buyer-ranking:/nodes/buyer-ranking

  coordinator:
    <<: *node
    command:
      - coordinator
      - /node/07766aa68c1b99e7.json
      - --listen=0.0.0.0:7400
      - --state=/state/07766aa68c1b99e7-accelerated
      - --stay
    volumes: ["coordinator:/node:ro", "state:/state"]
    networks:
      market:
        aliases: [market-07766aa68c1b99e7-accelerated]
      watch:
        aliases: [market-07766aa68c1b99e7-accelerated]
    ports:
      - "${FISHER_MARKET_HOST:-127.0.0.1}:${FISHER_MARKET_PORT:-7400}:7400"
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  # Its page is plain HTTP and has no login, so it shares no network with the buyers.
  observer:
    <<: *node
    command:
      - observer
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7401
      - --advertise=127.0.0.1:${FISHER_MARKET_PAGE_PORT:-7401}
      - --insecure
      - --stay
      - --out=/results
    read_only: false
    volumes: ["observer:/node:ro"]
    networks: [watch]
    ports: ["127.0.0.1:${FISHER_MARKET_PAGE_PORT:-7401}:7401"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, http, "7401"]

  good-h100:
    <<: *node
    command:
      - good
      - --market=/node/07766aa68c1b99e7.json
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=good-h100:7400
    volumes: ["good-h100:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  good-a100:
    <<: *node
    command:
      - good
      - --market=/node/07766aa68c1b99e7.json
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=good-a100:7400
    volumes: ["good-a100:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  good-t4:
    <<: *node
    command:
      - good
      - --market=/node/07766aa68c1b99e7.json
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=good-t4:7400
    volumes: ["good-t4:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  buyer-language:
    <<: *node
    command:
      - buyer
      - /node/07766aa68c1b99e7.json
      - --method=accelerated
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=buyer-language:7400
    volumes: ["buyer-language:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  buyer-vision:
    <<: *node
    command:
      - buyer
      - /node/07766aa68c1b99e7.json
      - --method=accelerated
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=buyer-vision:7400
    volumes: ["buyer-vision:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  buyer-speech:
    <<: *node
    command:
      - buyer
      - /node/07766aa68c1b99e7.json
      - --method=accelerated
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=buyer-speech:7400
    volumes: ["buyer-speech:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  buyer-ranking:
    <<: *node
    command:
      - buyer
      - /node/07766aa68c1b99e7.json
      - --method=accelerated
      - --coordinator=market-07766aa68c1b99e7-accelerated:7400
      - --listen=0.0.0.0:7400
      - --advertise=buyer-ranking:7400
    volumes: ["buyer-ranking:/node:ro"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, fisher_market.deploy.health, grpc, "7400"]

  # Started only by `docker compose run`.
  operator:
    <<: *container
    profiles: [tools]
    command: [status]
    environment:
      FISHER_MARKET_COORDINATOR: market-07766aa68c1b99e7-accelerated:7400
      FISHER_MARKET_IDENTITY: /certs/operator
    volumes: ["certs:/certs"]
    dns: [127.0.0.1]
    networks: [watch]

networks:
  market:
  watch:

volumes:
  certs:
  state:
  coordinator:
  observer:
  good-h100:
  good-a100:
  good-t4:
  buyer-language:
  buyer-vision:
  buyer-speech:
  buyer-ranking:
