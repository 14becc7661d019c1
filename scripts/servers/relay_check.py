"""Passes the events on stdin through Relay's normaliser and its default data scrubbing."""

import json
import sys

from sentry_relay.processing import StoreNormalizer, convert_datascrubbing_config, pii_strip_event

scrubbing = convert_datascrubbing_config({"scrubData": True, "scrubDefaults": True})
normaliser = StoreNormalizer(project_id=1, enable_trimming=True, remove_other=True)

print(json.dumps([pii_strip_event(scrubbing, normaliser.normalize_event(event)) for event in json.load(sys.stdin)]))
