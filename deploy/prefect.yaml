# For a site that already runs Prefect work pools; otherwise `evenlight serve` is simpler.
# The pool's workers need Evenlight installed, and the catalog at the path below.
#   export EVENLIGHT_CATALOG=/srv/archive/nightly.yaml
#   prefect deploy --prefect-file deploy/prefect.yaml --all
name: evenlight

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    entrypoint: evenlight.flows.archive.schedule.scheduled_archive
    parameters:
      catalog: "{{ $EVENLIGHT_CATALOG }}"
    schedules: # Here the catalog's own schedule is not read.
      - cron: "30 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: evenlight
      job_variables:
        env:
          DO_NOT_TRACK: "1"
