"""Constants of what is stored. docs/stores.md and docs/studies.md give the formats."""

CREATOR = "colony-ensemble"
STORE_FORMAT = STUDY_FORMAT = 1
SCAN_FORMAT = 2  # of a scan's store, whose chunks have checksums and may be in shards
BACKEND_CODES = ("unfinished", "cuda", "cpu", "reference")  # the values of a scan's `backend_used`
STATUSES = ("none", "one", "several", "unclear")  # the values of a tipping map's `status`
