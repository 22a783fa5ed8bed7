apiVersion: v1
kind: ConfigMap
metadata:
  name: edgegauge
data:
  edgegauge.toml: |
    sources = ["kafka://kafka:9092/edges"]
    out = ["kafka://kafka:9092/estimates"]
    metric = ["vertices", "edges", "components"]
    memory = "256MiB"
    state = "/var/lib/edgegauge/state"
    http = "0.0.0.0:8080"
    log-format = "json"
---
# Empty on purpose: the pod waits until you add the key EDGEGAUGE_HTTP_TOKEN. See docs/deploy.md.
apiVersion: v1
kind: Secret
metadata:
  name: edgegauge
type: Opaque
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: edgegauge
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 2Gi  # at least (keep + 2) times memory
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: edgegauge
spec:
  # A state has one owner, so the old pod must end before the new one starts.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: edgegauge
  template:
    metadata:
      labels:
        app.kubernetes.io/name: edgegauge
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would be EDGEGAUGE_* variables, which are read as options
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: edgegauge
          image: edgegauge:0.1.0  # replace with the name that you pushed it under
          args: [run, --config, /etc/edgegauge/edgegauge.toml]
          env:
            - name: EDGEGAUGE_HTTP_TOKEN
              valueFrom:
                secretKeyRef:
                  name: edgegauge
                  key: EDGEGAUGE_HTTP_TOKEN
          ports:
            - name: http
              containerPort: 8080
          # The port opens only after the state has been taken over and loaded.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 12
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests:
              cpu: "1"
              memory: 768Mi
            limits:
              memory: 768Mi  # at least 120 MiB plus twice memory
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/edgegauge, readOnly: true}
            - {name: state, mountPath: /var/lib/edgegauge}
      volumes:
        - name: config
          configMap:
            name: edgegauge
        - name: state
          persistentVolumeClaim:
            claimName: edgegauge
---
apiVersion: v1
kind: Service
metadata:
  name: edgegauge
  labels:
    app.kubernetes.io/name: edgegauge
spec:
  publishNotReadyAddresses: true  # the metrics and the dashboard matter most when it is not ready
  selector:
    app.kubernetes.io/name: edgegauge
  ports:
    - name: http
      port: 8080
      targetPort: http
