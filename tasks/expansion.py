"""LDR to HDR: Shan's section 5.2."""
