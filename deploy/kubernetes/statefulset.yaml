# A line must never have two masters. A Deployment can start a pod while the old one still runs.
# A StatefulSet keeps at most one pod of each name, and each pod runs the plant file with its own name.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bridge
  namespace: modbus-bridge
spec:
  replicas: 2 # one for each plant file
  serviceName: bridge
  podManagementPolicy: Parallel # A pod that fails must not delay the others.
  updateStrategy:
    type: OnDelete # A restart can switch relays off, so you choose the moment.
  selector:
    matchLabels: {app.kubernetes.io/name: modbus-bridge}
  template:
    metadata:
      labels: {app.kubernetes.io/name: modbus-bridge}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: bridge
          image: modbus-bridge:local
          imagePullPolicy: Never # Change this when `image` names your own registry.
          args: [run, /etc/modbus-bridge/$(POD_NAME).yaml, --log-format, json]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: modbus, containerPort: 5020}
            - {name: http, containerPort: 9502}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 15 # Clients must still get through while a reload adds a device.
          resources:
            # There is no CPU limit, because a throttled bridge misses replies and feeds watchdogs too late.
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: plants, mountPath: /etc/modbus-bridge, readOnly: true}
      volumes:
        - name: plants
          configMap: {name: plants}
