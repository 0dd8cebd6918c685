# Bounded control with a known solution, after Kammann, Tröltzsch and Volkwein (2013).
# With c = cos x1 cos x2 the optimum is y = c, u_i = clip(-t^2 ∫ w_i c, -1, 1), J = 0.0317539528.
name: known_solution
problem:
  diffusion: 1
  reaction: y^3
  controls:
    - max(0, 10 - 50*((x1 - pi/4)^2 + (x2 - pi/4)^2))
    - max(0, 10 - 50*((x1 - 3*pi/4)^2 + (x2 - pi/4)^2))
    - max(0, 10 - 50*((x1 - 3*pi/4)^2 + (x2 - 3*pi/4)^2))
    - max(0, 10 - 50*((x1 - pi/4)^2 + (x2 - 3*pi/4)^2))
  source: >-
    2*cos(x1)*cos(x2) + (cos(x1)*cos(x2))^3 + min(1.51908660251*t^2, 1) * (
      max(0, 10 - 50*((x1 - pi/4)^2 + (x2 - pi/4)^2))
      - max(0, 10 - 50*((x1 - 3*pi/4)^2 + (x2 - pi/4)^2))
      + max(0, 10 - 50*((x1 - 3*pi/4)^2 + (x2 - 3*pi/4)^2))
      - max(0, 10 - 50*((x1 - pi/4)^2 + (x2 - 3*pi/4)^2)))
  boundary: neumann
  t_end: 1
  steps: 100
  initial_state: cos(x1)*cos(x2)
  linearize_at: 0  # not c, which would hand the basis the answer
meshes:
  square: {shape: rectangle, size: [3.141592653589793, 3.141592653589793], cells: 16}
ocp:
  target: cos(x1)*cos(x2) * (1 + 0.02*t - 0.02*t^2 - 0.03*t^2*(cos(x1)*cos(x2))^2)
  regularization: 0.01
  terminal_linear: 0.01*cos(x1)*cos(x2)
  bounds: [-1, 1]
  methods: [auto]
  sizes: [10, 15, 25, 40]
