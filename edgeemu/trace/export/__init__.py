"""Selected frames, written for other tools.

`text` writes JSON Lines and CSV, and `pcapng` writes a capture that Wireshark reads with the
bundled dissector. Both take a slice of frames at a time. `spreadsheet` keeps a user's text from
being taken for a formula.
"""
