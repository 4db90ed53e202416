groups:
  - name: busway
    rules:
      - alert: BuswayDown
        expr: up{job="busway"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "busway on {{ $labels.instance }} does not answer" }
      - alert: BuswayBusHangs
        expr: increase(busway_transfer_errors_total{reason="BUS_TIMEOUT"}[5m]) > 3
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.controller }} on {{ $labels.instance }} keeps timing out" }
      - alert: BuswayPortQuarantined
        expr: busway_port_quarantined == 1
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} is quarantined" }
      - alert: BuswayHeldLong
        expr: busway_held_seconds > 120
        labels: { severity: warning }
        annotations:
          { summary: "{{ $labels.controller }} on {{ $labels.instance }} has been held for over two minutes" }
      - alert: BuswayHoldsLost
        expr: increase(busway_holds_total{ending!="released"}[15m]) > 5
        labels: { severity: warning }
        annotations: { summary: "Holds on {{ $labels.controller }} keep ending as {{ $labels.ending }}" }
      - alert: BuswayBusSaturated
        expr: rate(busway_bus_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.controller }} on {{ $labels.instance }} is over 80% busy" }
      - alert: BuswaySensorFailed
        expr: busway_sensor_up == 0 unless busway_sensor_stale unless on (instance, path) busway_device_present == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} {{ $labels.sensor }} on {{ $labels.instance }} cannot be read" }
      - alert: BuswaySensorStale
        expr: count by (instance, path, label) (busway_sensor_stale) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} has not been read for minutes" }
      - alert: BuswaySensorCritical
        expr: busway_sensor_state{state="critical"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ or $labels.alias $labels.sensor }} of {{ $labels.path }} on {{ $labels.instance }} is past a critical limit"
      # A reading that goes in and out of critical stays in this one.
      - alert: BuswaySensorWarning
        expr: max without (state) (busway_sensor_state{state=~"warning|critical"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.alias $labels.sensor }} of {{ $labels.path }} on {{ $labels.instance }} is past a limit"
      - alert: BuswayChipFault
        expr: busway_device_alarm{state="critical"} == 1
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} reports {{ $labels.alarm }}" }
      - alert: BuswayChipWarning
        expr: busway_device_alarm{state!="critical"} == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} reports {{ $labels.alarm }}" }
      - alert: BuswayDeviceMissing
        expr: busway_device_state{state="missing"} == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} does not answer" }
      # An optional device may never have been fitted. One that was there within the hour has been pulled, or has died.
      - alert: BuswayDeviceGone
        expr: max without (state) (busway_device_state{state="absent"}) and max_over_time(busway_device_present[1h]) == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} on {{ $labels.instance }} was there, and has gone" }
