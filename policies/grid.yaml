# The control network of a power utility: no one link, switch or cloud may stop it.
# Its telemetry must arrive in order, so it takes one path, and within 20 ms.
name: grid
nodes:
  control:
    cpu: 10
    sec: 1.2
    avail: other-cloud
    hosts:
      - {name: scada, ip: 10.20.0.1/24}
  field:
    cpu: 5
    sec: 1.2
    avail: other-cloud
    hosts:
      - {name: rtu1, ip: 10.20.0.11/24}
      - {name: rtu2, ip: 10.20.0.12/24}
links:
  - {between: [control, field], bw: 5, sec: 1.2, max_delay: 20ms}
disjoint: cloud
split: false
