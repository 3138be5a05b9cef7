"""`auto` under `stop.max_time`: the clock and the workers steer the calls. See docs/time.md."""
