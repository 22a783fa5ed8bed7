# A demo: one broker, a feed of generated edges, and the daemon with its dashboard at http://127.0.0.1:8080.
name: edgegauge

x-edgegauge: &edgegauge
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    topics:
      condition: service_completed_successfully

services:
  kafka:
    image: &kafka apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 30s
      retries: 12
    restart: unless-stopped

  # The daemon does not create the topic that it reads.
  topics:
    image: *kafka
    entrypoint: [/opt/kafka/bin/kafka-topics.sh]
    command: [--bootstrap-server, "kafka:9092", --create, --if-not-exists, --topic, edges, --partitions, "2"]
    depends_on:
      kafka:
        condition: service_healthy

  # It logs the true answers, then sends the edges a piece at a time, so that the charts move.
  feed:
    <<: *edgegauge
    tmpfs: [/tmp]
    working_dir: /tmp
    entrypoint: [sh, -ec]
    command:
      - |
        edgegauge generate clusters --vertices 3000000 --shuffle --out edges.txt
        split -l 10000 edges.txt piece-
        for piece in piece-*; do
          edgegauge send "$$piece" kafka://kafka:9092/edges --batch 1000
          sleep 1
        done

  edgegauge:
    <<: *edgegauge
    command:
      - run
      - kafka://kafka:9092/edges
      - --metric=vertices
      - --metric=edges
      - --metric=components
      - --metric=degrees
      - --memory=16MiB  # small, so that exact answers turn into estimates
      - --every=2s
      - --state=/var/lib/edgegauge/state
      - --out=kafka://kafka:9092/estimates
      - --http=0.0.0.0:8080
    environment:
      EDGEGAUGE_HTTP_TOKEN: ${EDGEGAUGE_HTTP_TOKEN:?set it to a token of your own for the dashboard}
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - state:/var/lib/edgegauge
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s
    mem_limit: 256m
    stop_grace_period: 30s
    restart: on-failure:5

volumes:
  kafka:
  state:
