# Test with: promtool test rules alerts.test.yml
groups:
  - name: ansps
    rules:
      - alert: AnspsDown
        expr: up{job="ansps"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot scrape the daemon. Its log says why it stopped."

      - alert: AnspsStoreRefusingRows
        expr: ansps_store_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store cannot write, so new rows are refused. See store.error in /v1/status."

      - alert: AnspsDiskFilling
        expr: ansps_disk_available_bytes / ansps_disk_size_bytes < 0.05 or predict_linear(ansps_disk_available_bytes[1h], 6 * 3600) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The data folder's disk is nearly full, or will be within six hours. Add room, or set retain_size."

      - alert: AnspsBacklogGrowing
        expr: ansps_backlog_rows > 10000 and deriv(ansps_backlog_rows[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Rows arrive faster than they are learned. Give the daemon more CPU, or fewer classes or windows."

      - alert: AnspsModelStale
        expr: ansps_model_age_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The served model is over an hour old. Either no rows arrive, or a checkpoint is still pinned."

      - alert: AnspsGapNotClosing
        expr: min_over_time(ansps_gap[30m]) > 10 * ansps_gap_tolerance
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The gap has stayed above ten times the tolerance. The data may drift (try a window), or l2 may be too small for its scale."

      - alert: AnspsAccuracyDrop
        expr: ansps_progressive_accuracy{span="recent"} < ignoring (span) (ansps_progressive_accuracy{span="overall"} - 0.1)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Accuracy on recent rows is ten points below its long run. Look for a bad batch or for drift."

      - alert: AnspsErrorRise
        expr: ansps_progressive_absolute_error{span="recent"} > ignoring (span) (1.5 * ansps_progressive_absolute_error{span="overall"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The error on recent rows is half again its long run. Look for a bad batch or for drift."

      - alert: AnspsRowsRejected
        expr: sum without (source, cause) (rate(ansps_rows_rejected_total[5m])) > 0.01 * sum without (source) (rate(ansps_rows_stored_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over one row in a hundred is rejected. rejected.jsonl in the data folder has them."

      - alert: AnspsBadFiles
        expr: ansps_bad_files > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A watched file cannot be read. See bad_files in /v1/status."

      - alert: AnspsDataWarnings
        expr: ansps_warnings > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The daemon doubts its data: a column may have vanished or changed. See warnings in /v1/status."

      - alert: AnspsCheckpointsFailing
        # The gauge stays up between attempts, however far apart. For a daemon too old to have it, two failures count.
        expr: ansps_checkpoint_failing == 1 or (increase(ansps_checkpoint_failures_total[6h]) > 1.5 unless ansps_checkpoint_failing)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Checkpoints or their exports keep failing. See checkpoint_error in /v1/status."

      - alert: AnspsLabelsStopped
        expr: ansps_held_rows > 0 and increase(ansps_rows_joined_total[1h]) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Rows are held, and none meets its label. Check the labels' feed, and that both have the same ids."

      - alert: AnspsKafkaLag
        # A backlog that shrinks is no fault, and nor is the last second's worth of a fast topic.
        expr: min_over_time(ansps_kafka_lag[10m]) > 10 * rate(ansps_kafka_messages_total[10m]) and deriv(ansps_kafka_lag[10m]) >= 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The daemon is behind its Kafka topics, and is not catching up."

      - alert: AnspsKafkaFailing
        expr: ansps_kafka_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A Kafka topic cannot be read. See warnings in /v1/status."

      - alert: AnspsKafkaLoss
        # A loss is usually found at a start, before the first scrape, where increase() would miss it.
        expr: ansps_kafka_losses_total > 0 unless ansps_kafka_losses_total == ansps_kafka_losses_total offset 6h
        labels: {severity: warning}
        annotations:
          summary: "Kafka dropped offsets that were not read, or a topic was made anew. See warnings in /v1/status."
