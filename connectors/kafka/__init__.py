"""Kafka topics as sources and sinks, through aiokafka."""
