# The example plant files have no login, so only these namespaces may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bridge
  namespace: modbus-bridge
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: modbus-bridge}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: modbus}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: scada}
    - ports: [{port: http}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
