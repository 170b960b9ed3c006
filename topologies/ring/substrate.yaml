# The switches and links of ../ring.py. Each `dpid` and `ports` is as that script makes it.
clouds:
  campus: {trust: 1}

nodes:
  s1: {cloud: campus, cpu: 100, dpid: 1}
  s2: {cloud: campus, cpu: 100, dpid: 2}
  s3: {cloud: campus, cpu: 100, dpid: 3}
  s4: {cloud: campus, cpu: 100, dpid: 4}

links:
  - {between: [s1, s2], bw: 100, ports: [1, 2]}
  - {between: [s2, s3], bw: 100, ports: [1, 2]}
  - {between: [s3, s4], bw: 100, ports: [1, 2]}
  - {between: [s4, s1], bw: 100, ports: [1, 2]}
