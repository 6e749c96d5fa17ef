# Prometheus reaches each pod at a name such as bridge-0.bridge.modbus-bridge.svc:9502, even if it is not ready.
apiVersion: v1
kind: Service
metadata:
  name: bridge
  namespace: modbus-bridge
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: modbus-bridge}
  ports:
    - {name: http, port: 9502, targetPort: http}
---
# Modbus clients need one Service for each pod, because each pod has its own register map.
apiVersion: v1
kind: Service
metadata:
  name: crane
  namespace: modbus-bridge
spec:
  selector: {statefulset.kubernetes.io/pod-name: bridge-0}
  ports:
    - {name: modbus, port: 502, targetPort: modbus}
---
apiVersion: v1
kind: Service
metadata:
  name: tank-farm
  namespace: modbus-bridge
spec:
  selector: {statefulset.kubernetes.io/pod-name: bridge-1}
  ports:
    - {name: modbus, port: 502, targetPort: modbus}
