# A database whose data outlives its cloud: a primary and a live replica in two clouds, behind one floating address.
# docs/workloads.md has the settings of Redis and keepalived that go with it.
name: sessions
nodes:
  front:
    cpu: 10
    hosts:
      - {name: app, ip: 10.0.0.1/24}
  primary:
    cpu: 20
    trust: 5
    hosts:
      - {name: db1, ip: 10.0.0.2/24, also: [10.0.0.100]}
  replica:
    cpu: 20
    trust: 1.2
    hosts:
      - {name: db2, ip: 10.0.0.3/24, also: [10.0.0.100]}
links:
  - {between: [front, primary], bw: 20, sec: 1.2}
  - {between: [front, replica], bw: 20, sec: 1.2}
  # Without a detour, one cut link could make each database take the other for dead.
  - {between: [primary, replica], bw: 20, sec: 5, trust: 1.2, detour: true}
# Three clouds, told apart by their trust. The way to each database stays out of the other's cloud. Where you know the
# clouds' names, `clouds` on each node and link says the same.
policy: |
  !(cloud(front) >= 1.2) & !(cloud(replica) >= 5)
  & !(cloud(front,primary) = 1.2) & !(cloud(front,replica) >= 5)
