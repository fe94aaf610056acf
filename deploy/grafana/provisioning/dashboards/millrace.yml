apiVersion: 1
providers:
  - name: millrace
    type: file
    options:
      # Where the package puts deploy/grafana/dashboards.
      path: /usr/share/millrace/deploy/grafana/dashboards
