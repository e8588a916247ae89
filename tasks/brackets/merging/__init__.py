"""The weighted merge of aligned frames."""
