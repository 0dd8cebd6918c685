# The tubular reactor of Heinemann and Poore (1981): a concentration and a temperature, both scaled
# to 1 at the inlet. At this Damköhler number the steady state is unstable, and the reactor
# oscillates. The control is the wall's temperature above the inlet's.
name: reactor
problem:
  constants: {Pe: 5, D: 0.167, B: 0.5, gamma: 25, beta: 2.5}
  fields:
    psi:
      diffusion: 1/Pe
      velocity: [1]
      reaction: D*psi*exp(gamma - gamma/theta)
      boundary: {left: {robin: 1, ambient: 1}, right: neumann}
      initial_state: 1
    theta:
      diffusion: 1/Pe
      velocity: [1]
      reaction: beta*(theta - 1) - B*D*psi*exp(gamma - gamma/theta)
      boundary: {left: {robin: 1, ambient: 1}, right: neumann}
      initial_state: 1
  controls: [{name: wall, field: theta, shape: beta}]
  t_end: 10
  steps: 400
  theta: 0.5
meshes:
  tube: {shape: interval, cells: 25}
ocp:
  target: {theta: 1.16064}  # the steady state's value at the outlet
  region: {boundary: right}
  regularization: 1
  bounds: [-0.004, 0.004]
  methods: [auto]
