# Build deploy/Dockerfile, push it, and put its name in `image` below. Then:
#   kubectl create secret generic ansps --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply -f deploy/kubernetes/ansps.yml
apiVersion: v1
kind: ConfigMap
metadata:
  name: ansps
data:
  ansps.toml: |
    # The image sets the addresses. Any key of config/ansps.toml can go here.
    token_file = "/secret/token"
    log_format = "json"
    retain_size = "40GB"
---
apiVersion: v1
kind: Service
metadata:
  name: ansps
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: ansps}
  ports:
    - {name: rows, port: 26542}
    - {name: http, port: 26580}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ansps
spec:
  serviceName: ansps
  # A second replica would be a second model, of other rows.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: ansps}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ansps}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ansps
          image: ansps:0.1.0
          args: [serve, --config, /config/ansps.toml, --data-dir, /data/ansps]
          ports:
            - {name: rows, containerPort: 26542}
            - {name: http, containerPort: 26580}
          # Unlike httpGet, these need no change when the config turns TLS on.
          livenessProbe:
            exec: {command: [ansps, health, --live]}
            timeoutSeconds: 5
          readinessProbe:
            exec: {command: [ansps, health]}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /config, readOnly: true}
            - {name: secret, mountPath: /secret, readOnly: true}
      volumes:
        - {name: config, configMap: {name: ansps}}
        - {name: secret, secret: {secretName: ansps}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
