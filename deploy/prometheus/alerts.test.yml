# Two daemons over two hours: every alert must fire for `sick`, and none for `well`.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ansps", instance="well"}', values: 1x120}
      - {series: 'up{job="ansps", instance="sick"}', values: 0x120}
      - {series: 'ansps_store_writable{job="ansps", instance="well"}', values: 1x120}
      - {series: 'ansps_store_writable{job="ansps", instance="sick"}', values: 0x120}
      - {series: 'ansps_disk_size_bytes{job="ansps", instance="well"}', values: 1000x120}
      - {series: 'ansps_disk_size_bytes{job="ansps", instance="sick"}', values: 1000x120}
      - {series: 'ansps_disk_available_bytes{job="ansps", instance="well"}', values: 900-1x120}
      - {series: 'ansps_disk_available_bytes{job="ansps", instance="sick"}', values: 500-3x120}
      - {series: 'ansps_backlog_rows{job="ansps", instance="well"}', values: 900000-5000x120}
      - {series: 'ansps_backlog_rows{job="ansps", instance="sick"}', values: 0+5000x120}
      - {series: 'ansps_model_age_seconds{job="ansps", instance="well"}', values: 30x120}
      - {series: 'ansps_model_age_seconds{job="ansps", instance="sick"}', values: 0+60x120}
      - {series: 'ansps_gap_tolerance{job="ansps", instance="well"}', values: 0.001x120}
      - {series: 'ansps_gap_tolerance{job="ansps", instance="sick"}', values: 0.001x120}
      - {series: 'ansps_gap{job="ansps", instance="well"}', values: 0.5x40 0.0005x80}
      - {series: 'ansps_gap{job="ansps", instance="sick"}', values: 0.5x120}
      - {series: 'ansps_progressive_accuracy{job="ansps", instance="well", span="overall"}', values: 0.9x120}
      - {series: 'ansps_progressive_accuracy{job="ansps", instance="sick", span="overall"}', values: 0.9x120}
      - {series: 'ansps_progressive_accuracy{job="ansps", instance="well", span="recent"}', values: 0.85x120}
      - {series: 'ansps_progressive_accuracy{job="ansps", instance="sick", span="recent"}', values: 0.7x120}
      - {series: 'ansps_progressive_absolute_error{job="ansps", instance="well", span="overall"}', values: 2x120}
      - {series: 'ansps_progressive_absolute_error{job="ansps", instance="sick", span="overall"}', values: 2x120}
      - {series: 'ansps_progressive_absolute_error{job="ansps", instance="well", span="recent"}', values: 2.5x120}
      - {series: 'ansps_progressive_absolute_error{job="ansps", instance="sick", span="recent"}', values: 4x120}
      - {series: 'ansps_rows_stored_total{job="ansps", instance="well", source="socket"}', values: 0+1000x120}
      - {series: 'ansps_rows_stored_total{job="ansps", instance="sick", source="socket"}', values: 0+1000x120}
      - {series: 'ansps_rows_rejected_total{job="ansps", instance="well", source="socket", cause="syntax"}', values: 0+1x120}
      - {series: 'ansps_rows_rejected_total{job="ansps", instance="sick", source="socket", cause="syntax"}', values: 0+50x120}
      - {series: 'ansps_bad_files{job="ansps", instance="well"}', values: 0x120}
      - {series: 'ansps_warnings{job="ansps", instance="well"}', values: 0x120}
      - {series: 'ansps_bad_files{job="ansps", instance="sick"}', values: 1x120}
      - {series: 'ansps_warnings{job="ansps", instance="sick"}', values: 1x120}
      - {series: 'ansps_checkpoint_failures_total{job="ansps", instance="well"}', values: 0x30 1x90}
      - {series: 'ansps_checkpoint_failures_total{job="ansps", instance="sick"}', values: 0+1x120}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 100m
        exp_samples:
          - {labels: '{alertname="AnspsDown", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsStoreRefusingRows", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsDiskFilling", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsBacklogGrowing", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsModelStale", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsGapNotClosing", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsAccuracyDrop", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsErrorRise", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsRowsRejected", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsBadFiles", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsDataWarnings", instance="sick"}', value: 1}
          - {labels: '{alertname="AnspsCheckpointsFailing", instance="sick"}', value: 1}

  # Checkpoints an hour apart. `mended` failed twice and then wrote one, and `old` has no gauge.
  - interval: 1m
    input_series:
      - {series: 'ansps_checkpoint_failing{instance="hourly"}', values: 0x59 1x120}
      - {series: 'ansps_checkpoint_failures_total{instance="hourly"}', values: 0x59 1x59 2x60}
      - {series: 'ansps_checkpoint_failing{instance="mended"}', values: 0x9 1x119 0x50}
      - {series: 'ansps_checkpoint_failures_total{instance="mended"}', values: 0x9 1x59 2x110}
      - {series: 'ansps_checkpoint_failures_total{instance="old"}', values: 0x59 1x59 2x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 160m
        exp_samples:
          - {labels: '{alertname="AnspsCheckpointsFailing", instance="hourly"}', value: 1}
          - {labels: '{alertname="AnspsCheckpointsFailing", instance="old"}', value: 1}

  # Labels stop after half an hour for `stopped`. `plain` has no late labels.
  - interval: 1m
    input_series:
      - {series: 'ansps_held_rows{instance="flowing"}', values: 500x180}
      - {series: 'ansps_rows_joined_total{instance="flowing"}', values: 0+5x180}
      - {series: 'ansps_held_rows{instance="stopped"}', values: 500x180}
      - {series: 'ansps_rows_joined_total{instance="stopped"}', values: 0+5x30 150x150}
      - {series: 'ansps_held_rows{instance="plain"}', values: 0x180}
      - {series: 'ansps_rows_joined_total{instance="plain"}', values: 0x180}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 160m
        exp_samples:
          - {labels: '{alertname="AnspsLabelsStopped", instance="stopped"}', value: 1}

  # `catching` works a backlog off, and `fast` is always a second behind.
  - interval: 1m
    input_series:
      - {series: 'ansps_kafka_lag{instance="behind"}', values: 0+10000x60}
      - {series: 'ansps_kafka_messages_total{instance="behind"}', values: 0+60000x60}
      - {series: 'ansps_kafka_lag{instance="catching"}', values: 900000-10000x60}
      - {series: 'ansps_kafka_messages_total{instance="catching"}', values: 0+60000x60}
      - {series: 'ansps_kafka_lag{instance="fast"}', values: 1000x60}
      - {series: 'ansps_kafka_messages_total{instance="fast"}', values: 0+60000x60}
      - {series: 'ansps_kafka_failing{instance="down"}', values: 0x20 1x40}
      - {series: 'ansps_kafka_losses_total{instance="lost"}', values: 1x60}
      - {series: 'ansps_kafka_losses_total{instance="fast"}', values: 0x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="AnspsKafkaLag", instance="behind"}', value: 1}
          - {labels: '{alertname="AnspsKafkaFailing", instance="down"}', value: 1}
          - {labels: '{alertname="AnspsKafkaLoss", instance="lost"}', value: 1}
