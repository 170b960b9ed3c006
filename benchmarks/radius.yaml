# D-ViNE at each radius: secvne simulate benchmarks/radius.yaml --out radius
configs:
  radius 0.25: {solver: dvine, radius: 0.25}
  radius 0.5: {solver: dvine, radius: 0.5}
  radius 0.75: {solver: dvine, radius: 0.75}
  radius 1: {solver: dvine, radius: 1}
  no limit: {solver: dvine}
