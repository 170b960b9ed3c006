# A database whose data outlives its cloud: a primary and a live replica in two clouds, behind one floating address.
# docs/services.md has the settings of Redis and keepalived that go with it.
name: sessions
nodes:
  front:
    cpu: 10
    clouds: [public]
    hosts:
      - {name: app, ip: 10.0.0.1/24}
  primary:
    cpu: 20
    clouds: [private]
    hosts:
      - {name: db1, ip: 10.0.0.2/24, also: [10.0.0.100]}
  replica:
    cpu: 20
    clouds: [trusted]
    hosts:
      - {name: db2, ip: 10.0.0.3/24, also: [10.0.0.100]}
links:
  # The way to each database stays out of the other's cloud.
  - {between: [front, primary], bw: 20, sec: 5, clouds: [public, private]}
  - {between: [front, replica], bw: 20, sec: 5, clouds: [public, trusted]}
  # Without a detour, one cut link could make each database take the other for dead.
  - {between: [primary, replica], bw: 20, sec: 5, clouds: [private, trusted], detour: true}
