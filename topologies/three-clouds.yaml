# Three clouds of three switches, joined in a ring. This is the controller's default substrate.
#
# Inside a cloud the switches form a triangle. Each pair of clouds is joined twice, at different switches,
# so a backup can always go round a failed link, switch or cloud.

clouds:
  public:  {trust: 1.0}
  trusted: {trust: 1.2}
  private: {trust: 5.0}

nodes:
  pub1: {cloud: public,  cpu: 100, sec: 1.0}
  pub2: {cloud: public,  cpu: 100, sec: 1.2}
  pub3: {cloud: public,  cpu: 100, sec: 5.0}
  tru1: {cloud: trusted, cpu: 100, sec: 1.2}
  tru2: {cloud: trusted, cpu: 100, sec: 1.2}
  tru3: {cloud: trusted, cpu: 100, sec: 5.0}
  pri1: {cloud: private, cpu: 80,  sec: 1.2}
  pri2: {cloud: private, cpu: 80,  sec: 5.0}
  pri3: {cloud: private, cpu: 80,  sec: 5.0}

# sec 1.0 is a plain link, 1.2 an authenticated tunnel, 5.0 an encrypted one.
# A delay is one way, in ms: the clouds are in different cities of one continent.
links:
  - {between: [pub1, pub2], bw: 200, sec: 1.0, delay: 1}
  - {between: [pub1, pub3], bw: 200, sec: 1.0, delay: 1}
  - {between: [pub2, pub3], bw: 200, sec: 1.2, delay: 1}

  - {between: [tru1, tru2], bw: 200, sec: 1.2, delay: 0.5}
  - {between: [tru1, tru3], bw: 200, sec: 1.2, delay: 0.5}
  - {between: [tru2, tru3], bw: 200, sec: 5.0, delay: 0.5}

  - {between: [pri1, pri2], bw: 200, sec: 5.0, delay: 0.2}
  - {between: [pri1, pri3], bw: 200, sec: 5.0, delay: 0.2}
  - {between: [pri2, pri3], bw: 200, sec: 5.0, delay: 0.2}

  - {between: [pub2, tru1], bw: 100, sec: 1.2, delay: 8}
  - {between: [pub3, tru3], bw: 100, sec: 5.0, delay: 8}
  - {between: [pub1, pri1], bw: 100, sec: 5.0, delay: 14}
  - {between: [pub3, pri2], bw: 100, sec: 5.0, delay: 14}
  - {between: [tru2, pri1], bw: 100, sec: 5.0, delay: 6}
  - {between: [tru3, pri3], bw: 100, sec: 5.0, delay: 6}
