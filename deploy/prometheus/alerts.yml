groups:
  - name: millrace
    rules:
      - alert: MillraceUnreachable
        expr: up{job="millrace"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The agent of {{ $labels.instance }} does not answer"
          description: Its dataplane may still forward. See journalctl -u millrace-agent.

      - alert: MillraceDataplaneDown
        expr: millrace_dataplane_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} forwards nothing: its dataplane is down"
          description: See journalctl -u millrace-dataplane.

      - alert: MillraceNotReady
        expr: millrace_ready == 0 and millrace_dataplane_up == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The agent of {{ $labels.instance }} cannot refill its dataplane"
          description: See journalctl -u millrace-agent.

      - alert: MillraceNoProgram
        expr: millrace_ready == 1 unless on (job, instance) millrace_program_info
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no program, and drops everything"
          description: Load one from a controller, or set program in the configuration.

      - alert: MillraceDataplaneRestarting
        expr: resets(millrace_dataplane_uptime_seconds[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "The dataplane of {{ $labels.instance }} keeps restarting"
          description: See journalctl -u millrace-dataplane.

      - alert: MillracePortDown
        expr: millrace_port_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} is down"
          description: Its link is down, or its interface is gone.

      - alert: MillracePortFlapping
        expr: increase(millrace_port_link_changes_total[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} keeps going up and down"
          description: Check its cable and its peer.

      # The program's own drops are not losses.
      - alert: MillraceLosingPackets
        expr: |
          rate(millrace_dropped_packets_total{reason!~"ingress|egress|parser|no_program"}[5m])
            > ignoring (reason) group_left () 0.001 * rate(millrace_received_packets_total[5m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} loses more than 0.1% of its packets to {{ $labels.reason }}"
          description: millrace ctl capture FILE dropped shows the packets.

      - alert: MillraceKernelDrops
        expr: |
          sum without (reason) (rate(millrace_port_kernel_dropped_packets_total[5m]))
            > 0.001 * rate(millrace_port_received_packets_total[5m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The kernel drops more than 0.1% of the frames for port {{ $labels.port }} of {{ $labels.instance }}"
          description: Add cores if the workers are fully loaded, and otherwise raise dataplane.frames.

      - alert: MillraceWorkerSaturated
        expr: rate(millrace_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is more than 90% busy"
          description: Add cores to dataplane.cores, and as many RX queues to the ports.

      # A table of constant entries is always full, and never changes.
      - alert: MillraceTableNearlyFull
        expr: |
          millrace_table_entries > 0.9 * millrace_table_capacity_entries
            and changes(millrace_table_entries[1d]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Table {{ $labels.table }} of {{ $labels.instance }} is more than 90% full"
          description: Raise its size in the program. Loading that keeps the entries.

      # A switch that never had a controller does not miss one.
      - alert: MillraceControllerLost
        expr: millrace_p4runtime_primary == 0 and max_over_time(millrace_p4runtime_primary[1d]) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the primary controller of role {{ $labels.role }}"
          description: It forwards with the entries that it has.

      - alert: MillraceControllerTooSlow
        expr: rate(millrace_p4runtime_stream_losses_total{reason="queue_full"}[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The controller of {{ $labels.instance }} does not keep up with its {{ $labels.kind }} messages"
          description: Send it less, with a meter or longer digest timeouts.
