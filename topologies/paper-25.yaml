# A substrate drawn like those of the SecVNE paper's evaluation (arXiv:1703.01313): 25 switches spread over three
# clouds, each pair joined with probability 0.275, capacities uniform from 50 to 100, and three equally likely levels.
# The paper has no delays. Ours are one way, in ms: up to 2 within a cloud, and 6 to 16 between two.

clouds:
  public:  {trust: 1.0}
  trusted: {trust: 1.2}
  private: {trust: 5.0}

nodes:
  s1: {cloud: public, cpu: 74, sec: 1.0}
  s2: {cloud: public, cpu: 63, sec: 1.2}
  s3: {cloud: public, cpu: 90, sec: 1.2}
  s4: {cloud: public, cpu: 52, sec: 1.2}
  s5: {cloud: public, cpu: 52, sec: 1.2}
  s6: {cloud: public, cpu: 86, sec: 1.2}
  s7: {cloud: public, cpu: 56, sec: 5.0}
  s8: {cloud: public, cpu: 57, sec: 5.0}
  s9: {cloud: public, cpu: 93, sec: 5.0}
  s10: {cloud: trusted, cpu: 62, sec: 5.0}
  s11: {cloud: trusted, cpu: 100, sec: 5.0}
  s12: {cloud: trusted, cpu: 70, sec: 1.0}
  s13: {cloud: trusted, cpu: 85, sec: 1.2}
  s14: {cloud: trusted, cpu: 82, sec: 1.2}
  s15: {cloud: trusted, cpu: 83, sec: 1.0}
  s16: {cloud: trusted, cpu: 90, sec: 5.0}
  s17: {cloud: trusted, cpu: 56, sec: 5.0}
  s18: {cloud: private, cpu: 87, sec: 1.2}
  s19: {cloud: private, cpu: 76, sec: 1.2}
  s20: {cloud: private, cpu: 62, sec: 5.0}
  s21: {cloud: private, cpu: 60, sec: 5.0}
  s22: {cloud: private, cpu: 79, sec: 1.0}
  s23: {cloud: private, cpu: 54, sec: 1.2}
  s24: {cloud: private, cpu: 86, sec: 1.0}
  s25: {cloud: private, cpu: 82, sec: 5.0}

links:
  - {between: [s1, s5], bw: 58, sec: 5.0, delay: 0.4}
  - {between: [s1, s8], bw: 52, sec: 5.0, delay: 1.7}
  - {between: [s1, s10], bw: 61, sec: 1.0, delay: 9.6}
  - {between: [s1, s14], bw: 87, sec: 1.0, delay: 8.7}
  - {between: [s1, s21], bw: 99, sec: 1.2, delay: 15.1}
  - {between: [s1, s24], bw: 85, sec: 1.2, delay: 15}
  - {between: [s2, s4], bw: 77, sec: 1.2, delay: 1.4}
  - {between: [s2, s7], bw: 89, sec: 5.0, delay: 1.6}
  - {between: [s2, s8], bw: 91, sec: 1.2, delay: 0.4}
  - {between: [s2, s10], bw: 78, sec: 1.0, delay: 8.3}
  - {between: [s2, s13], bw: 81, sec: 1.2, delay: 9.7}
  - {between: [s2, s15], bw: 60, sec: 1.0, delay: 9}
  - {between: [s2, s16], bw: 76, sec: 1.2, delay: 9.6}
  - {between: [s2, s18], bw: 90, sec: 1.2, delay: 14.2}
  - {between: [s2, s25], bw: 51, sec: 1.2, delay: 15}
  - {between: [s3, s6], bw: 64, sec: 1.2, delay: 1.5}
  - {between: [s3, s12], bw: 89, sec: 5.0, delay: 8.6}
  - {between: [s3, s15], bw: 72, sec: 1.0, delay: 9.9}
  - {between: [s3, s16], bw: 58, sec: 1.0, delay: 9.8}
  - {between: [s3, s17], bw: 55, sec: 1.0, delay: 8.3}
  - {between: [s3, s21], bw: 93, sec: 1.0, delay: 14.2}
  - {between: [s3, s22], bw: 90, sec: 1.0, delay: 15.2}
  - {between: [s3, s25], bw: 64, sec: 1.0, delay: 15.9}
  - {between: [s4, s16], bw: 98, sec: 1.2, delay: 8.9}
  - {between: [s4, s23], bw: 63, sec: 1.0, delay: 14.6}
  - {between: [s4, s24], bw: 90, sec: 5.0, delay: 15}
  - {between: [s5, s6], bw: 89, sec: 5.0, delay: 0.3}
  - {between: [s5, s7], bw: 83, sec: 1.2, delay: 0.6}
  - {between: [s5, s10], bw: 73, sec: 1.2, delay: 9}
  - {between: [s5, s12], bw: 73, sec: 1.2, delay: 9.1}
  - {between: [s5, s14], bw: 81, sec: 1.2, delay: 8.6}
  - {between: [s5, s17], bw: 79, sec: 5.0, delay: 8.6}
  - {between: [s5, s21], bw: 77, sec: 1.2, delay: 14.6}
  - {between: [s5, s23], bw: 74, sec: 1.2, delay: 15}
  - {between: [s5, s24], bw: 82, sec: 1.0, delay: 14.7}
  - {between: [s6, s8], bw: 98, sec: 1.2, delay: 0.2}
  - {between: [s6, s12], bw: 76, sec: 1.2, delay: 9.7}
  - {between: [s6, s13], bw: 51, sec: 5.0, delay: 9.2}
  - {between: [s6, s16], bw: 86, sec: 5.0, delay: 9.4}
  - {between: [s6, s18], bw: 64, sec: 5.0, delay: 14.5}
  - {between: [s7, s8], bw: 51, sec: 1.0, delay: 2}
  - {between: [s7, s13], bw: 97, sec: 5.0, delay: 9.7}
  - {between: [s7, s19], bw: 66, sec: 5.0, delay: 14.4}
  - {between: [s8, s11], bw: 57, sec: 5.0, delay: 8.8}
  - {between: [s8, s12], bw: 66, sec: 5.0, delay: 9.5}
  - {between: [s8, s13], bw: 100, sec: 1.0, delay: 9.5}
  - {between: [s8, s14], bw: 53, sec: 5.0, delay: 9.9}
  - {between: [s8, s17], bw: 60, sec: 5.0, delay: 9}
  - {between: [s9, s10], bw: 52, sec: 1.2, delay: 9.7}
  - {between: [s9, s13], bw: 61, sec: 5.0, delay: 9.4}
  - {between: [s9, s16], bw: 70, sec: 1.0, delay: 8.7}
  - {between: [s9, s20], bw: 56, sec: 1.2, delay: 15.3}
  - {between: [s9, s22], bw: 92, sec: 5.0, delay: 15.8}
  - {between: [s9, s23], bw: 94, sec: 5.0, delay: 15.7}
  - {between: [s10, s11], bw: 59, sec: 5.0, delay: 1.1}
  - {between: [s10, s14], bw: 73, sec: 1.0, delay: 1.3}
  - {between: [s10, s19], bw: 67, sec: 1.0, delay: 6.3}
  - {between: [s10, s25], bw: 87, sec: 1.0, delay: 6.6}
  - {between: [s11, s13], bw: 94, sec: 5.0, delay: 1.6}
  - {between: [s11, s17], bw: 63, sec: 5.0, delay: 0.9}
  - {between: [s11, s18], bw: 95, sec: 5.0, delay: 6.5}
  - {between: [s11, s20], bw: 60, sec: 1.0, delay: 7.2}
  - {between: [s11, s21], bw: 54, sec: 5.0, delay: 7.5}
  - {between: [s11, s25], bw: 51, sec: 1.2, delay: 7.4}
  - {between: [s12, s15], bw: 95, sec: 1.0, delay: 0.9}
  - {between: [s12, s16], bw: 82, sec: 1.0, delay: 1}
  - {between: [s12, s18], bw: 66, sec: 1.0, delay: 7.1}
  - {between: [s12, s20], bw: 95, sec: 1.0, delay: 7.6}
  - {between: [s13, s17], bw: 94, sec: 1.0, delay: 1.1}
  - {between: [s13, s21], bw: 68, sec: 1.0, delay: 6.9}
  - {between: [s13, s22], bw: 79, sec: 5.0, delay: 7.1}
  - {between: [s13, s23], bw: 68, sec: 1.2, delay: 6.3}
  - {between: [s13, s25], bw: 68, sec: 1.2, delay: 6.3}
  - {between: [s14, s16], bw: 67, sec: 1.0, delay: 1.5}
  - {between: [s14, s18], bw: 60, sec: 1.2, delay: 8}
  - {between: [s14, s21], bw: 77, sec: 1.0, delay: 7.3}
  - {between: [s14, s23], bw: 83, sec: 1.2, delay: 6.9}
  - {between: [s15, s16], bw: 50, sec: 1.2, delay: 0.5}
  - {between: [s15, s18], bw: 54, sec: 5.0, delay: 7.1}
  - {between: [s15, s21], bw: 88, sec: 1.0, delay: 8}
  - {between: [s15, s22], bw: 71, sec: 1.2, delay: 7.6}
  - {between: [s15, s23], bw: 53, sec: 1.0, delay: 7.2}
  - {between: [s15, s25], bw: 81, sec: 1.2, delay: 7.7}
  - {between: [s16, s19], bw: 73, sec: 5.0, delay: 6.6}
  - {between: [s17, s20], bw: 53, sec: 1.2, delay: 7.1}
  - {between: [s17, s25], bw: 78, sec: 1.2, delay: 7.9}
  - {between: [s18, s24], bw: 69, sec: 1.0, delay: 1.2}
  - {between: [s19, s22], bw: 73, sec: 1.2, delay: 1}
  - {between: [s19, s23], bw: 54, sec: 1.0, delay: 0.7}
  - {between: [s21, s22], bw: 53, sec: 5.0, delay: 1.2}
  - {between: [s21, s23], bw: 56, sec: 1.0, delay: 1.9}
  - {between: [s22, s23], bw: 87, sec: 1.2, delay: 0.2}
