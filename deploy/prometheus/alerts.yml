groups:
  - name: blindlink
    rules:
      - alert: LockLost
        expr: max by (stream) (blindlink_locked and blindlink_in_charge == 1) == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Stream {{ $labels.stream }} has had no lock for 30 s"

      - alert: HighBitErrorRate
        expr: |
          sum by (stream) (rate(blindlink_bit_errors_total[1m]) and blindlink_in_charge == 1)
            / sum by (stream) (rate(blindlink_bit_decisions_total[1m]) and blindlink_in_charge == 1) > 0.05
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Stream {{ $labels.stream }} has a BER above 5%"

      - alert: FramesLost
        expr: sum by (stream) (increase(blindlink_frames_lost_total[1m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Stream {{ $labels.stream }} lost frames in the last minute"

      # Queues are short, so a receiver that cannot keep up shows as frames that wait in them.
      - alert: FallingBehind
        expr: histogram_quantile(0.5, sum by (stream, le) (rate(blindlink_latency_seconds_bucket[1m]))) > 0.2
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Frames of stream {{ $labels.stream }} wait more than 200 ms"

      - alert: ShadowSuspended
        expr: max by (stream, estimator, cause) (blindlink_shadow_suspended) == 1
        labels: {severity: warning}
        annotations:
          summary: "Shadow {{ $labels.estimator }} of stream {{ $labels.stream }} is suspended: {{ $labels.cause }}"

      - alert: EstimatorReplaced
        expr: max by (stream, estimator, cause) (blindlink_estimator_replaced) == 1
        labels: {severity: critical}
        annotations:
          summary: "Estimator {{ $labels.estimator }} of stream {{ $labels.stream }} {{ $labels.cause }}, and was replaced"

      - alert: ServiceDown
        expr: up{job=~"transmitter|emulator|receiver"} == 0
        for: 20s
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.job }} does not answer"
