"""`evenlight edit`: a page on this machine that shows the very pixels that an export will have."""
