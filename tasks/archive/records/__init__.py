"""What an archive keeps: its ledger and its output folder."""
