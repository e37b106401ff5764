A:
- - 1.0
  - 0.2
- - 0.05
  - 0.98
B:
- - 0.02
- - 0.2
Q:
- - 1.0
  - 0.0
- - 0.0
  - 0.1
R:
- - 0.5
initial_gain:
- - -0.6
  - -0.8
name: cart on a hill
noise_std: 0.1
