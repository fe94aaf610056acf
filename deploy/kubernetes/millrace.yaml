# One switch on each node that has the label millrace=enabled. Set the image and the ports, then: kubectl apply -f FILE
apiVersion: v1
kind: Namespace
metadata:
  name: millrace
  labels:
    # The host's network and CAP_NET_ADMIN are beyond the baseline policy.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: millrace
  namespace: millrace
data:
  millrace.toml: |
    state_dir = "/var/lib/millrace"
    program = "/usr/share/millrace/examples/router.p4"

    [[ports]]
    number = 1
    interface = "eth1"

    [[ports]]
    number = 2
    interface = "eth2"

    # P4Runtime stays on the node's loopback. For a controller elsewhere, mount a Secret in the agent and add:
    #[grpc]
    #address = "0.0.0.0:9559"
    #certificate = "/etc/millrace-tls/tls.crt"
    #key = "/etc/millrace-tls/tls.key"
    #client_ca = "/etc/millrace-tls/ca.crt"

    # Prometheus and the kubelet come from outside. Whoever reaches the node can read the metrics.
    [metrics]
    address = "0.0.0.0:9560"

    [log]
    format = "json"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: millrace
  namespace: millrace
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: millrace
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # An interface has room for one XDP program, so the old pod must go first.
      maxSurge: 0
      maxUnavailable: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: millrace
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9560"
    spec:
      nodeSelector:
        millrace: enabled
      hostNetwork: true
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      securityContext:
        # The group that the control sockets admit.
        runAsGroup: 9559
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # The kubelet makes a host directory for root, and the agent is not root.
        - name: own-state
          image: &image millrace:0.1.0
          command: [chown, "9559:9559", /var/lib/millrace]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL], add: [CHOWN] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/millrace }
      containers:
        - name: agent
          image: *image
          args: [agent, --config, /etc/millrace/millrace.toml]
          ports:
            - { name: metrics, containerPort: 9560 }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            runAsUser: 9559
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/millrace, readOnly: true }
            - { name: sockets, mountPath: /run/millrace }
            - { name: state, mountPath: /var/lib/millrace }
        # It needs no probe: it ends itself when a worker is stuck.
        - name: dataplane
          image: *image
          args: [dataplane, --config, /etc/millrace/millrace.toml]
          # One core for each worker, and no limit, which would throttle them.
          resources:
            requests: { cpu: "1", memory: 512Mi }
          securityContext:
            # Kubernetes grants capabilities only to root.
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL], add: [NET_ADMIN, NET_RAW, BPF, IPC_LOCK] }
          volumeMounts:
            - { name: config, mountPath: /etc/millrace, readOnly: true }
            - { name: sockets, mountPath: /run/millrace }
      volumes:
        - name: config
          configMap: { name: millrace }
        - name: sockets
          emptyDir: { medium: Memory }
        - name: state
          hostPath: { path: /var/lib/millrace, type: DirectoryOrCreate }
