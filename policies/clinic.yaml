# Patient records stay in the private cloud, with a spare there. Whatever reaches them is encrypted, and no
# public cloud can read it. The portal's link has a detour, which the switches take by themselves.
name: clinic
nodes:
  portal:
    cpu: 10
    sec: 1.2
    hosts:
      - {name: portal, ip: [10.0.0.1/24, "fd00:c1::1/64"]}
  app:
    cpu: 15
    sec: 5
    hosts:
      - {name: api, ip: [10.0.0.2/24, "fd00:c1::2/64"]}
      - {name: reports, ip: [10.0.0.3/24, "fd00:c1::3/64"]}
  records:
    cpu: 20
    trust: 5
    avail: same-cloud
    hosts:
      - {name: db, ip: [10.0.0.4/24, "fd00:c1::4/64"]}
links:
  - {between: [portal, app], bw: 20, sec: 1.2, detour: true}
  - {between: [app, records], bw: 10, sec: 5, trust: 1.2}
