"""The ways to deliver a message. schedule/receiver_config.py makes each from its TOML keys."""
