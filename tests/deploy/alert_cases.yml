rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 10s

tests:
  - name: Only the estimator in charge counts, and a short fade does not
    interval: 10s
    input_series:
      - {series: 'blindlink_in_charge{stream="a",estimator="own"}', values: 1x30}
      - {series: 'blindlink_in_charge{stream="a",estimator="shadow"}', values: 0x30}
      - {series: 'blindlink_locked{stream="a",estimator="own"}', values: 1x5 0 0 1x5 0x15}
      - {series: 'blindlink_locked{stream="a",estimator="shadow"}', values: 0x13 1x15}
      - {series: 'blindlink_bit_decisions_total{stream="a",estimator="own"}', values: 0+1000x30}
      - {series: 'blindlink_bit_decisions_total{stream="a",estimator="shadow"}', values: 0+1000x30}
      - {series: 'blindlink_bit_errors_total{stream="a",estimator="own"}', values: 0+10x14 150+400x15}
      - {series: 'blindlink_bit_errors_total{stream="a",estimator="shadow"}', values: 0+500x30}
    alert_rule_test:
      - {eval_time: 70s, alertname: LockLost}
      - {eval_time: 140s, alertname: HighBitErrorRate}
      - eval_time: 180s
        alertname: LockLost
        exp_alerts:
          - {exp_labels: {stream: a, severity: warning}, exp_annotations: {summary: Stream a has had no lock for 30 s}}
      - eval_time: 280s
        alertname: HighBitErrorRate
        exp_alerts:
          - {exp_labels: {stream: a, severity: warning}, exp_annotations: {summary: Stream a has a BER above 5%}}

  - name: Loss, delay and a dead service
    interval: 10s
    input_series:
      - {series: 'blindlink_frames_lost_total{stream="a",estimator="own"}', values: 4x9 7x20}
      - {series: 'blindlink_latency_seconds_bucket{stream="a",estimator="own",le="0.2"}', values: 0+100x10 1000x19}
      - {series: 'blindlink_latency_seconds_bucket{stream="a",estimator="own",le="1.0"}', values: 0+100x30}
      - {series: 'blindlink_latency_seconds_bucket{stream="a",estimator="own",le="+Inf"}', values: 0+100x30}
      - {series: 'up{job="emulator"}', values: 1x9 0x20}
      - {series: 'up{job="receiver"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 90s, alertname: FramesLost}
      - {eval_time: 200s, alertname: FramesLost}
      - {eval_time: 100s, alertname: FallingBehind}
      - {eval_time: 110s, alertname: ServiceDown}
      - eval_time: 110s
        alertname: FramesLost
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: Stream a lost frames in the last minute}
      - eval_time: 240s
        alertname: FallingBehind
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: Frames of stream a wait more than 200 ms}
      - eval_time: 130s
        alertname: ServiceDown
        exp_alerts:
          - {exp_labels: {job: emulator, severity: critical}, exp_annotations: {summary: The emulator does not answer}}

  - name: A suspension fires until the estimator is chosen again
    interval: 10s
    input_series:
      - {series: 'blindlink_shadow_suspended{stream="a",estimator="heavy",cause="slow"}', values: _x3 1x5 stale}
      - {series: 'blindlink_estimator_replaced{stream="a",estimator="own",cause="hung"}', values: _x3 1x5 stale}
    alert_rule_test:
      - {eval_time: 20s, alertname: ShadowSuspended}
      - {eval_time: 20s, alertname: EstimatorReplaced}
      - {eval_time: 100s, alertname: ShadowSuspended}
      - {eval_time: 100s, alertname: EstimatorReplaced}
      - eval_time: 30s
        alertname: ShadowSuspended
        exp_alerts:
          - exp_labels: {stream: a, estimator: heavy, cause: slow, severity: warning}
            exp_annotations: {summary: "Shadow heavy of stream a is suspended: slow"}
      - eval_time: 30s
        alertname: EstimatorReplaced
        exp_alerts:
          - exp_labels: {stream: a, estimator: own, cause: hung, severity: critical}
            exp_annotations: {summary: "Estimator own of stream a hung, and was replaced"}
