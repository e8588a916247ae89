# yaml-language-server: $schema=schema.json
# Years of folders, finished every night. Paths start from this file's folder.
version: 1
name: Photo archive

sources:
  - photos
exclude:
  - rejects
output: finished
format: jpg

# For HDR files, RAW files and brackets. Keys are the flags of `evenlight tonemap`.
recipe:
  shadows: 0.2
  quality: 92

settle: 2
cluster:
  memory: 4GB
  patience: 600 # Seconds to wait for storage or workers that are away.
schedule:
  cron: "30 2 * * *"
  timezone: Europe/London
