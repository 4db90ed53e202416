# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a rail sags into warning, and then into critical
    interval: 1m
    input_series:
      - series: busway_sensor_state{instance="bmc1",path="i2c2/0/0x60",sensor="vout0",alias="P12V",state="ok"}
        values: 1 1 stale
      - series: busway_sensor_state{instance="bmc1",path="i2c2/0/0x60",sensor="vout0",alias="P12V",state="warning"}
        values: _ _ 1 1 1 stale
      - series: busway_sensor_state{instance="bmc1",path="i2c2/0/0x60",sensor="vout0",alias="P12V",state="critical"}
        values: _x5 1x5
    alert_rule_test:
      - { eval_time: 4m, alertname: BuswaySensorCritical, exp_alerts: [] }
      - { eval_time: 6m, alertname: BuswaySensorWarning, exp_alerts: [] }
      - eval_time: 5m
        alertname: BuswaySensorCritical
        exp_alerts:
          - exp_labels:
              { severity: critical, instance: bmc1, path: i2c2/0/0x60, sensor: vout0, alias: P12V, state: critical }
            exp_annotations: { summary: P12V of i2c2/0/0x60 on bmc1 is past a critical limit }
      - eval_time: 7m
        alertname: BuswaySensorWarning
        exp_alerts:
          - exp_labels: { severity: warning, instance: bmc1, path: i2c2/0/0x60, sensor: vout0, alias: P12V }
            exp_annotations: { summary: P12V of i2c2/0/0x60 on bmc1 is past a limit }

  - name: a supply's fault is an alert at once, and its warning after five minutes
    interval: 1m
    input_series:
      - series: busway_device_alarm{instance="bmc1",path="i2c2/0/0x58",alarm="page0-temperature-ot-fault",state="critical"}
        values: 1x10
      - series: busway_device_alarm{instance="bmc1",path="i2c2/0/0x58",alarm="page0-input-uv-warn",state="warning"}
        values: 1x10
    alert_rule_test:
      - { eval_time: 4m, alertname: BuswayChipWarning, exp_alerts: [] }
      - eval_time: 0m
        alertname: BuswayChipFault
        exp_alerts:
          - exp_labels:
              {
                severity: critical,
                instance: bmc1,
                path: i2c2/0/0x58,
                alarm: page0-temperature-ot-fault,
                state: critical,
              }
            exp_annotations: { summary: i2c2/0/0x58 on bmc1 reports page0-temperature-ot-fault }
      - eval_time: 5m
        alertname: BuswayChipWarning
        exp_alerts:
          - exp_labels:
              { severity: warning, instance: bmc1, path: i2c2/0/0x58, alarm: page0-input-uv-warn, state: warning }
            exp_annotations: { summary: i2c2/0/0x58 on bmc1 reports page0-input-uv-warn }

  - name: a supply that is pulled is an alert, and an empty slot or a device that is off is not
    interval: 1m
    input_series:
      - { series: 'busway_device_present{instance="bmc1",path="i2c2/0/0x58"}', values: 1 1 0x10 }
      - { series: 'busway_device_state{instance="bmc1",path="i2c2/0/0x58",state="absent"}', values: _ _ 1x10 }
      - { series: 'busway_device_present{instance="bmc1",path="i2c2/0/0x59"}', values: "0x12" }
      - { series: 'busway_device_state{instance="bmc1",path="i2c2/0/0x59",state="absent"}', values: 1x12 }
      - { series: 'busway_device_present{instance="bmc1",path="i2c2/0/0x4c"}', values: 1 1 stale }
      - { series: 'busway_device_state{instance="bmc1",path="i2c2/0/0x4c",state="off"}', values: _ _ 1x10 }
    alert_rule_test:
      - { eval_time: 10m, alertname: BuswayDeviceMissing, exp_alerts: [] }
      - eval_time: 10m
        alertname: BuswayDeviceGone
        exp_alerts:
          - exp_labels: { severity: warning, instance: bmc1, path: i2c2/0/0x58 }
            exp_annotations: { summary: "i2c2/0/0x58 on bmc1 was there, and has gone" }

  - name: a sensor that fails, one that is stale and one whose device is missing each have one alert
    interval: 1m
    input_series:
      - { series: 'busway_sensor_up{instance="bmc1",path="i2c1/0/0x4c",sensor="remote1"}', values: "0x10" }
      - { series: 'busway_device_present{instance="bmc1",path="i2c1/0/0x4c"}', values: 1x10 }
      - { series: 'busway_sensor_up{instance="bmc1",path="i2c2/0/0x48",sensor="temp"}', values: "0x10" }
      - { series: 'busway_sensor_stale{instance="bmc1",path="i2c2/0/0x48",sensor="temp"}', values: 1x10 }
      - { series: 'busway_sensor_up{instance="bmc1",path="i2c1/0/0x49",sensor="temp"}', values: "0x10" }
      - { series: 'busway_device_present{instance="bmc1",path="i2c1/0/0x49"}', values: "0x10" }
      - { series: 'busway_device_state{instance="bmc1",path="i2c1/0/0x49",state="missing"}', values: 1x10 }
    alert_rule_test:
      - eval_time: 6m
        alertname: BuswaySensorFailed
        exp_alerts:
          - exp_labels: { severity: warning, instance: bmc1, path: i2c1/0/0x4c, sensor: remote1 }
            exp_annotations: { summary: i2c1/0/0x4c remote1 on bmc1 cannot be read }
      - eval_time: 6m
        alertname: BuswaySensorStale
        exp_alerts:
          - exp_labels: { severity: warning, instance: bmc1, path: i2c2/0/0x48 }
            exp_annotations: { summary: i2c2/0/0x48 on bmc1 has not been read for minutes }
      - eval_time: 6m
        alertname: BuswayDeviceMissing
        exp_alerts:
          - exp_labels: { severity: critical, instance: bmc1, path: i2c1/0/0x49, state: missing }
            exp_annotations: { summary: i2c1/0/0x49 on bmc1 does not answer }
