# A mould plate with three embedded heaters and a cooling bore. The heaters bring the face above
# them up to temperature along a ramp and hold it there. heated_block.geo is the source of the mesh.
name: heated_block
problem:
  diffusion: {default: 0.1, heater_1: 0.3, heater_2: 0.3, heater_3: 0.3}
  reaction: 0.2*y^3  # losses that grow faster than the temperature
  controls: [{subdomain: heater_1}, {subdomain: heater_2}, {subdomain: heater_3}]
  boundary:
    clamp: {dirichlet: 0.2}
    bore: {robin: 0.3, ambient: 0}
    default: {robin: 0.02, ambient: 0.2}
  t_end: 4
  steps: 60
  theta: 0.7
  steady_control: [5, 5, 5]
  initial_state: 0.2
meshes:
  block: {file: heated_block.msh}
ocp:
  target: 0.2 + 0.6*min(t/2, 1)
  region: {boundary: top, shape: (x1 > 0.4) & (x1 < 1.7) & (x2 < 0.45)}
  regularization: 1e-5
  bounds: [0, 15]
  rate_bounds: [-10, 10]
  previous_control: 0  # the heaters are off at first
  methods: [auto]
  sizes: [10, 20, 30, 40]
