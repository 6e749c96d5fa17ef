# Each group of buses has one plant file. The file has the name of the pod that runs it.
# Use each port of a device server in one file only. Two masters on a line take each other's replies.
apiVersion: v1
kind: ConfigMap
metadata:
  name: plants
  namespace: modbus-bridge
data:
  bridge-0.yaml: |
    modbus: {listen: "0.0.0.0:5020", allow_write: []}
    http: {listen: "0.0.0.0:9502"}
    buses:
      boom: {port: "rfc2217://192.0.2.10:4001"}
      mast: {port: "rfc2217://192.0.2.10:4002"}
    devices:
      boom_tilt: {model: t7, bus: boom, address: 127, base: 0}
      mast: {model: bw-tilt, bus: mast, address: 0, base: 250}
  bridge-1.yaml: |
    modbus: {listen: "0.0.0.0:5020", allow_write: []}
    http: {listen: "0.0.0.0:9502"}
    buses:
      tanks: {port: "socket://192.0.2.11:4001", baud: 9600}
    devices:
      tank_io: {model: m7003, protocol: modbus, bus: tanks, address: 1, base: 0}
