# promtool test rules alerts.test.yml
# In each test, switch "bad" must raise the alert and switch "good", which comes near, must not.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: up{job="millrace",instance="bad"}
        values: 1 1 0x30
      - series: up{job="millrace",instance="good"}
        values: 1 0 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceUnreachable
        exp_alerts:
          - exp_labels: { severity: critical, instance: "bad", job: "millrace" }
            exp_annotations:
              summary: "The agent of bad does not answer"
              description: Its dataplane may still forward. See journalctl -u millrace-agent.

  - interval: 1m
    input_series:
      - series: millrace_dataplane_up{instance="bad"}
        values: 1 1 0x30
      - series: millrace_dataplane_up{instance="good"}
        values: 1x32
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceDataplaneDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: "bad" }
            exp_annotations:
              summary: "bad forwards nothing: its dataplane is down"
              description: See journalctl -u millrace-dataplane.

  - interval: 1m
    input_series:
      - series: millrace_ready{instance="bad"}
        values: 0x30
      - series: millrace_ready{instance="good"}
        values: 0x30
      - series: millrace_dataplane_up{instance="bad"}
        values: 1x30
      - series: millrace_dataplane_up{instance="good"}
        values: 0x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceNotReady
        exp_alerts:
          - exp_labels: { severity: critical, instance: "bad" }
            exp_annotations:
              summary: "The agent of bad cannot refill its dataplane"
              description: See journalctl -u millrace-agent.

  - interval: 1m
    input_series:
      - series: millrace_ready{instance="bad"}
        values: 1x30
      - series: millrace_ready{instance="good"}
        values: 1x30
      - series: millrace_program_info{instance="good",architecture="v1model"}
        values: 1x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceNoProgram
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad" }
            exp_annotations:
              summary: "bad has no program, and drops everything"
              description: Load one from a controller, or set program in the configuration.

  - interval: 1m
    input_series:
      - series: millrace_dataplane_uptime_seconds{instance="bad"}
        values: 50+60x3 5+60x3 5+60x3 5+60x20
      - series: millrace_dataplane_uptime_seconds{instance="good"}
        values: 50+60x3 5+60x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceDataplaneRestarting
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad" }
            exp_annotations:
              summary: "The dataplane of bad keeps restarting"
              description: See journalctl -u millrace-dataplane.

  - interval: 1m
    input_series:
      - series: millrace_port_up{instance="bad",port="1"}
        values: 1 0x30
      - series: millrace_port_up{instance="good",port="1"}
        values: 1x19 0 1x10
    alert_rule_test:
      - eval_time: 20m
        alertname: MillracePortDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", port: "1" }
            exp_annotations:
              summary: "Port 1 of bad is down"
              description: Its link is down, or its interface is gone.

  - interval: 1m
    input_series:
      - series: millrace_port_link_changes_total{instance="bad",port="1"}
        values: 0+2x30
      - series: millrace_port_link_changes_total{instance="good",port="1"}
        values: 0x15 2x15
    alert_rule_test:
      - eval_time: 20m
        alertname: MillracePortFlapping
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", port: "1" }
            exp_annotations:
              summary: "Port 1 of bad keeps going up and down"
              description: Check its cable and its peer.

  - interval: 1m
    input_series:
      - series: millrace_received_packets_total{instance="bad"}
        values: 0+100000x30
      - series: millrace_received_packets_total{instance="good"}
        values: 0+100000x30
      - series: millrace_dropped_packets_total{instance="bad",reason="mtu"}
        values: 0+200x30
      - series: millrace_dropped_packets_total{instance="good",reason="mtu"}
        values: 0+50x30
      - series: millrace_dropped_packets_total{instance="bad",reason="ingress"}
        values: 0+9000x30
      - series: millrace_dropped_packets_total{instance="good",reason="ingress"}
        values: 0+9000x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceLosingPackets
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", reason: "mtu" }
            exp_annotations:
              summary: "bad loses more than 0.1% of its packets to mtu"
              description: millrace ctl capture FILE dropped shows the packets.

  - interval: 1m
    input_series:
      - series: millrace_port_received_packets_total{instance="bad",port="1"}
        values: 0+100000x30
      - series: millrace_port_received_packets_total{instance="good",port="1"}
        values: 0+100000x30
      - series: millrace_port_kernel_dropped_packets_total{instance="bad",port="1",reason="ring_full"}
        values: 0+200x30
      - series: millrace_port_kernel_dropped_packets_total{instance="good",port="1",reason="ring_full"}
        values: 0+50x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceKernelDrops
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", port: "1" }
            exp_annotations:
              summary: "The kernel drops more than 0.1% of the frames for port 1 of bad"
              description: Add cores if the workers are fully loaded, and otherwise raise dataplane.frames.

  - interval: 1m
    input_series:
      - series: millrace_worker_busy_seconds_total{instance="bad",worker="0"}
        values: 0+57x30
      - series: millrace_worker_busy_seconds_total{instance="good",worker="0"}
        values: 0+48x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceWorkerSaturated
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", worker: "0" }
            exp_annotations:
              summary: "Worker 0 of bad is more than 90% busy"
              description: Add cores to dataplane.cores, and as many RX queues to the ports.

  - interval: 1m
    input_series:
      - series: millrace_table_entries{instance="bad",table="routes"}
        values: 800 950x30
      - series: millrace_table_entries{instance="good",table="routes"}
        values: 1000x30
      - series: millrace_table_capacity_entries{instance="bad",table="routes"}
        values: 1000x30
      - series: millrace_table_capacity_entries{instance="good",table="routes"}
        values: 1000x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceTableNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", table: "routes" }
            exp_annotations:
              summary: "Table routes of bad is more than 90% full"
              description: Raise its size in the program. Loading that keeps the entries.

  - interval: 1m
    input_series:
      - series: millrace_p4runtime_primary{instance="bad",role="default"}
        values: 1 1 0x30
      - series: millrace_p4runtime_primary{instance="good",role="default"}
        values: 0x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceControllerLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", role: "default" }
            exp_annotations:
              summary: "bad has lost the primary controller of role default"
              description: It forwards with the entries that it has.

  - interval: 1m
    input_series:
      - series: millrace_p4runtime_stream_losses_total{instance="bad",kind="digest",reason="queue_full"}
        values: 0+10x30
      - series: millrace_p4runtime_stream_losses_total{instance="good",kind="digest",reason="queue_full"}
        values: 7x30
    alert_rule_test:
      - eval_time: 20m
        alertname: MillraceControllerTooSlow
        exp_alerts:
          - exp_labels: { severity: warning, instance: "bad", kind: "digest", reason: "queue_full" }
            exp_annotations:
              summary: "The controller of bad does not keep up with its digest messages"
              description: Send it less, with a meter or longer digest timeouts.
