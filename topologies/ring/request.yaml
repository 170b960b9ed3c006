# A network for the hosts of ../ring.py. Each `port`, `mac` and `ip` is as that script makes it.
name: ring

nodes:
  left:
    cpu: 10
    at: s1
    hosts: [{name: h1, port: s1-eth3, mac: "02:00:00:00:00:01", ip: 10.0.0.1/24}]
  right:
    cpu: 10
    at: s3
    hosts: [{name: h2, port: s3-eth3, mac: "02:00:00:00:00:02", ip: 10.0.0.2/24}]

links:
  - {between: [left, right], bw: 10, detour: true}
