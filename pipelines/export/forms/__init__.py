"""The claims development table, S.19.01 and Schedule P, from the runs of successive year ends."""
