# yaml-language-server: $schema=schema.json
# A property shoot, from the card to the delivery. Paths start from this file's folder.
version: 1
name: Property shoot

sources:
  - card
# Frames that record no exposures are merged too, if they show one view at several brightnesses.
brackets: content

output: delivery
outputs:
  - {folder: full, quality: 95}
  - {folder: web, size: 2048, quality: 85}

recipe:
  preset: listing
  lens: true
  upright: true
  # artist: Your name
  # copyright: © Your studio
