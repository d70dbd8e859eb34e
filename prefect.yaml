# The nightly flow on a work pool. docs/how-to/deploy.md says how to use this file.
name: granular-reserving

# The flow comes from the installed package, so there is no code to fetch.
pull: []

deployments:
  - name: nightly
    entrypoint: granular_reserving.nightly.scheduled
    schedules:
      - cron: "30 3 * * *"
        timezone: UTC
    concurrency_limit: 1
    parameters:
      # In the layout of a settings file. They beat the job's GRANULAR_* variables and the file that
      # GRANULAR_CONFIG names. Prefect stores them as they are, so keep passwords out.
      settings: {}
      # Inputs to load on every run, besides the landing folder, such as sql:payments.
      files: []
    work_pool:
      name: reserving
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          # GRANULAR_WAREHOUSE: s3://reserving/warehouse
          # GRANULAR_SCHEDULER: tcp://dask-scheduler:8786
