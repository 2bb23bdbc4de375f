# Cases for `promtool test rules`.
rule_files: [../../deploy/prometheus/alerts.yml]

tests:
  - name: one replica fails, and then the other
    interval: 1m
    input_series:
      - { series: 'up{job="despread", instance="a"}', values: 1 0 1x3 0x20 }
      - { series: 'up{job="despread", instance="b"}', values: 1x15 0x10 }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 3m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples: [{ labels: '{alertname="DespreadReplicaDown"}', value: 1 }]
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="DespreadReplicaDown"}', value: 2 }
          - { labels: '{alertname="DespreadDown"}', value: 1 }

  - name: the very first 500 is noticed, and a later one too
    interval: 1m
    input_series:
      - &alive { series: 'up{job="despread", instance="a"}', values: 1x60 }
      - { series: 'despread_requests_total{instance="a", route="/v1/detect", status="500"}', values: _x15 1x20 2x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 16m, exp_samples: &bug [{ labels: '{alertname="DespreadInternalErrors"}', value: 1 }] }
      - { expr: *firing, eval_time: 30m, exp_samples: [] }
      - { expr: *firing, eval_time: 38m, exp_samples: *bug }

  - name: a little trouble passes, and much does not
    interval: 1m
    input_series:
      - *alive
      - { series: 'despread_requests_total{route="/v1/detect", status="200"}', values: 0+1000x60 }
      - { series: 'despread_refusals_total{reason="queue_full"}', values: 0+5x29 150+50x30 }
      - { series: 'despread_warnings_total{code="clipping"}', values: 0+100x29 3000+900x30 }
      - { series: 'despread_warnings_total{code="unused_field"}', values: 0+1000x60 }
      - { series: 'despread_queue_wait_seconds_bucket{le="0.25"}', values: 0+995x29 29850+900x30 }
      - { series: 'despread_queue_wait_seconds_bucket{le="0.5"}', values: 0+1000x60 }
      - { series: 'despread_queue_wait_seconds_bucket{le="+Inf"}', values: 0+1000x60 }
    promql_expr_test:
      - { expr: *firing, eval_time: 29m, exp_samples: [] }
      - expr: *firing
        eval_time: 55m
        exp_samples:
          - { labels: '{alertname="DespreadRefusing"}', value: 1 }
          - { labels: '{alertname="DespreadQueueing"}', value: 1 }
          - { labels: '{alertname="DespreadDoubtfulResults"}', value: 1 }
