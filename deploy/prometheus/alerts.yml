groups:
  - name: despread
    rules:
      - alert: DespreadDown
        expr: absent(up{job="despread"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No replica answers.

      - alert: DespreadReplicaDown
        expr: up{job="despread"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      # The first 500 starts a new series, whose increase is nil.
      - alert: DespreadInternalErrors
        expr: |
          sum by (instance) (
            increase(despread_requests_total{status="500"}[10m]) > 0
            or despread_requests_total{status="500"} unless despread_requests_total{status="500"} offset 10m
          )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} met a bug. Its log has the cause and the request's id."

      - alert: DespreadRefusing
        expr: |
          sum by (reason) (rate(despread_refusals_total[5m]))
            / scalar(sum(rate(despread_requests_total{route=~"/v1/.+|/despread.v1.+"}[5m]))) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of requests are refused as {{ $labels.reason }}. Add replicas."

      - alert: DespreadQueueing
        expr: histogram_quantile(0.99, sum by (le) (rate(despread_queue_wait_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One request in a hundred waits over 250 ms for a worker. Add replicas.

      - alert: DespreadDoubtfulResults
        expr: |
          sum by (code) (rate(despread_warnings_total{code!~"binary_codes|unused_field"}[5m]))
            / scalar(sum(rate(despread_requests_total{route=~"/v1/detect|/despread.v1.Despread/Detect"}[5m]))) > 0.5
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "Most detections warn of {{ $labels.code }}. Check the radio and the requests' settings."
