apiVersion: 1
groups:
  - orgId: 1
    name: comfort
    folder: hvactwin
    interval: 10s
    rules:
      - uid: hvactwin-comfort
        title: Buildings are outside their comfort band
        condition: too_many
        for: 30s
        # No data means that no run is live.
        noDataState: OK
        execErrState: Error
        labels:
          severity: warning
        annotations:
          summary: Over 10% of fleet {{ $labels.fleet }} in run {{ $labels.run }} is outside its comfort band.
        data:
          - refId: outside
            datasourceUid: hvactwin-influxdb
            relativeTimeRange: { from: 60, to: 0 }
            model:
              refId: outside
              rawQuery: true
              resultFormat: time_series
              query: SELECT mean("outside_band_pct") FROM "fleets" WHERE $timeFilter GROUP BY "run", "fleet"
          - refId: latest
            datasourceUid: __expr__
            relativeTimeRange: { from: 0, to: 0 }
            model:
              refId: latest
              type: reduce
              expression: outside
              reducer: last
          - refId: too_many
            datasourceUid: __expr__
            relativeTimeRange: { from: 0, to: 0 }
            model:
              refId: too_many
              type: threshold
              expression: latest
              conditions:
                - evaluator: { type: gt, params: [10] }
