# yaml-language-server: $schema=schema.json
# Two operators against ground truth: the picture of scenes/a.exr is compared with truth/a.png.
version: 1
name: Evaluation

sources:
  - path: scenes
    into: natural
  - path: scenes
    into: reinhard
    recipe:
      operator: reinhard
output: results
format: png

evaluate: true # TMQI, against each scene's radiance.
reference: truth # PSNR, against the picture of the same name.
