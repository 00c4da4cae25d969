# An example channel, as a job: ampel job --config ampel_conf.yml --schema channel.yml
name: selflens
mongo:
  prefix: selflens

channel:
  - name: SELFLENS
    version: 0
    access: [LSST]

task:
  - title: Store the photometry
    template: [ingest_lsst_alerts, hash_t2_config]
    supplier:
      unit: LSSTAlertSupplier
      config:
        deserialize: null
        one_datapoint_per_visit: false  # or forced rows hide the detections, their flags and their number
    loader:  # for live alerts, put your Kafka loader here
      unit: ParquetAlertLoader
      config:
        path: alerts.parquet
    shaper:
      unit: LSSTDataPointShaper
      config:
        # The default drops scienceFlux, the processing times and the flags. Without scienceFlux, each new
        # template image puts a step into the light curve.
        fields:
          diaSource:
            include: [
              diaSourceId, visit, detector, midpointMjdTai, band, ra, dec, psfFlux, psfFluxErr,
              scienceFlux, scienceFluxErr, templateFlux, timeProcessedMjdTai, timeWithdrawnMjdTai,
              psfFlux_flag, forced_PsfFlux_flag, centroid_flag, glint_trail, pixelFlags, pixelFlags_bad,
              pixelFlags_crCenter, pixelFlags_edge, pixelFlags_nodataCenter, pixelFlags_offimage,
              pixelFlags_saturatedCenter, pixelFlags_suspectCenter, pixelFlags_streakCenter,
              pixelFlags_injectedCenter,
            ]
          diaForcedSource:
            include: [
              diaForcedSourceId, visit, detector, midpointMjdTai, band, psfFlux, psfFluxErr,
              scienceFlux, scienceFluxErr, timeProcessedMjdTai, timeWithdrawnMjdTai,
            ]
          diaObject:
            include: [diaObjectId, ra, dec, nDiaSources]
    directives:
      - channel: SELFLENS
        filter:  # any object seen twice; a quasar catalogue match here saves most of the work
          unit: ReallySimpleLSSTFilter
          config: {min_ndet: 2, max_ndet: null, min_tspan: 0, max_tspan: 100000}
        muxer: LSSTMongoMuxer  # joins each alert to the stored years
        t2_compute:
          - unit: T2SelfLens
            config:
              watch_list: null
              settings: {min_period_days: 60}

  - title: Search
    unit: T2Worker
    config:
      send_beacon: false
