# The plate of hot_plate.yaml, heated as fast as a cap of 740 K and heaters that change by at most
# 3 W/s allow.
name: capped_plate
problem:
  constants:
    d: 0.005  # thickness in m; in two dimensions every term is per area of the plate
    k_steel: 40  # W/(m K)
    k_aluminium: 200
    radiance: 0.8*5.67e-8  # emissivity × Stefan–Boltzmann constant
    h: 10  # W/(m² K), to the air
    room: 293.15
  diffusion: {steel: k_steel*d, aluminium: k_aluminium*d}
  capacity: {steel: 3.9e6*d, aluminium: 2.4e6*d}  # J/(m³ K) × d
  reaction: 2*(radiance*(abs(y)*y^3 - room^4) + h*(y - room))  # both faces
  boundary: {neumann: -d*(radiance*(abs(y)*y^3 - room^4) + h*(y - room))}  # the rim
  controls:  # in W, on any mesh
    - {name: left, shape: (x1 - 0.04)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
    - {name: middle, shape: (x1 - 0.10)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
    - {name: right, shape: (x1 - 0.16)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
  units: {t: s, x: m, y: K, left: W, middle: W, right: W}
  t_end: 600
  steps: 150
  theta: 0.5
  initial_state: room
meshes:
  plate: {file: hot_plate.msh}
ocp:
  target: 700
  regularization: 1e-4
  bounds: [0, 500]
  rate_bounds: [-3, 3]
  previous_control: 0  # the heaters are off at first
  state_bounds: [null, 740]
  methods: [adaptive, auto]
