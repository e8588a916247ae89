# yaml-language-server: $schema=schema.json
# Stitched 360 degree panoramas as zoomable pyramids, and unstitched views in one steady tone.
version: 1
name: Panoramas

sources:
  - path: panoramas/**/*.exr
    format: dzi
    recipe:
      wrap: true
  - path: views # One folder for each panorama.
    into: views
    format: tif
    sequence: panorama
output: published

cluster:
  scheduler: local # Or tls://HOST:8786, with every path on storage that the workers share.
  memory: 4GB # What does not fit is done tile by tile.
