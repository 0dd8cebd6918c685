# Each description completes the sentence "give ..." of an error message.
description: a mapping with the keys name, problem and meshes

$defs:
  name: &name
    description: a name of at most 64 letters, digits, _, - and . that starts with a letter or digit
    type: string
    pattern: '^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}(?![\s\S])'
  meshes: &meshes
    description: a list of names from the section meshes, each once
    type: array
    items: *name
    minItems: 1
    uniqueItems: true
  positive: &positive {description: a positive number, type: number, exclusiveMinimum: 0, maximum: 1.0e+300}
  weight: &weight {description: a number of at least 0, type: number, minimum: 0, maximum: 1.0e+300}
  count: &count {description: a whole number from 1 to 100000, type: integer, minimum: 1, maximum: 100000}
  nodes: &nodes {description: a whole number; 0 leaves this search out, type: integer, minimum: 0}
  in_x_t: &in_x_t {description: "an expression in x1, x2, x3 and t", type: [string, number]}
  by_field: &by_field {description: "an expression, or {FIELD: expression}", type: [string, number, object]}
  per_control: &per_control {description: "a number, or a list with one per control", type: [number, array]}
  file: &file
    required: [file]
    additionalProperties: false
    properties:
      # Any mapping with `file: *path` names an input: it is located, and edits to it rerun its jobs.
      file: &path {description: a path that starts at the config file, type: string, format: path}
  signal: &signal
    description: "a list with one expression in t per control, or {file: PATH}"
    type: [array, string, number, object]
    <<: *file
    properties:
      file: *path
      columns:
        description: a list with the name of one column per control
        type: [array, string]
        items: {description: the name of a column, type: string}
  shapes: &shapes
    description: "a list of shapes in x and t, or of mappings with name, shape, subdomain or boundary, field, acts_on, normalize"
    type: array
    minItems: 1
  bounds: &bounds {description: "[low, high], or one such pair per control; null is no bound", type: array}
  cost: &cost
    regularization:
      description: a number of at least 0, or a list with one per control
      type: [number, array]
      minimum: 0
      maximum: 1.0e+300
      default: 0
    region: &region {description: "a weight in x, {subdomain: NAME} or {boundary: NAME}", type: [string, number, object]}
    terminal_linear: *by_field
    terminal_weight: *weight
    terminal_target: *by_field
    cost: {description: "an expression in t, outputs and named controls", type: [string, number]}
    final_cost: {description: an expression in the outputs, type: [string, number]}
    sparsity: &control_weights {description: "a number of at least 0, or a list with one per control", type: [number, array], minimum: 0, maximum: 1.0e+300}
    smoothing: *control_weights
    previous_control: *per_control
  constraints: &constraints
    constraints: &relations
      description: "a list of expressions joined by <=, >= or ==, such as [skin - core <= 150]"
      type: [array, string]
      items: {description: "expressions joined by <=, >= or ==", type: string}
    final_constraints: *relations
    bounds: *bounds
    rate_bounds: *bounds
    state_bounds: {description: "[low, high], or {FIELD: [low, high]}; null is no bound", type: [array, object]}
    state_region: *region

type: object
required: [name, problem, meshes]
additionalProperties: false
properties:
  name: *name

  problem:
    description: a mapping with diffusion or fields, and with t_end and steps
    type: object
    required: [t_end, steps]
    additionalProperties: false
    properties:
      diffusion:
        description: "a positive expression, a list with one per axis, a matrix by rows, or {SUBDOMAIN: any of these}"
        type: [string, number, array, object]
      capacity: {description: "a positive expression in x and y, or one per subdomain name", type: [string, number, object]}
      enthalpy: {description: "an expression that rises with y, or one per subdomain name", type: [string, number, object]}
      velocity: {description: a list with one expression per axis, type: [array, string, number]}
      constants: {description: "a mapping {NAME: number or expression in earlier constants}", type: object}
      parameters:
        description: "a mapping {NAME: [low, high]} for some of the constants"
        type: object
        patternProperties:
          "": {description: "[low, high]", type: array, minItems: 2, maxItems: 2}
      tables:
        description: "a mapping {NAME: [[argument, value], …]} or {NAME: {file: PATH, columns: [ARGUMENT, VALUE]}}"
        type: object
        patternProperties:
          "":
            description: "rows [[argument, value], …], or {file: PATH, columns: [ARGUMENT, VALUE]}"
            type: [array, object]
            items:
              description: a row [argument, value] of two numbers
              type: array
              minItems: 2
              maxItems: 2
              items: {description: a number, type: number}
            <<: *file
            properties:
              file: *path
              columns:
                description: "the names of two columns, [ARGUMENT, VALUE]"
                type: array
                minItems: 2
                maxItems: 2
                items: {description: the name of a column, type: string}
      fields: {description: "a mapping from names to equations, such as v: {diffusion: 1, reaction: v - w}", type: object}
      reaction: {description: "an expression such as 3*y**3, or one per subdomain name", type: [string, number, object]}
      coordinates: {description: "cartesian, cylindrical or spherical", enum: [cartesian, cylindrical, spherical]}
      contacts:
        description: "a list of {between: [SUBDOMAIN, SUBDOMAIN], conductance: h}"
        type: array
        items:
          description: "{between: [SUBDOMAIN, SUBDOMAIN], conductance: h}"
          type: object
          required: [between, conductance]
          additionalProperties: false
          properties:
            between:
              description: the names of two subdomains
              type: array
              minItems: 2
              maxItems: 2
              uniqueItems: true
              items: {description: the name of a subdomain, type: string}
            conductance: {description: a positive expression, type: [string, number]}
            field: &field {description: the name of a field, type: string}
      controls: {<<: *shapes, minItems: 0}
      outputs:
        description: "a mapping {NAME: {point: [x1, …]}} or {NAME: {mean: REGION}}"
        type: object
        patternProperties:
          "":
            description: "{point: [x1, …]} or {mean: REGION}"
            type: object
            additionalProperties: false
            properties:
              point: {description: a list with one coordinate per axis, type: [array, number]}
              mean:
                description: "the name of a subdomain or a boundary, a weight in x, {subdomain: NAME} or {boundary: NAME}"
                type: [string, number, object]
              field: *field
      units:
        description: "a mapping such as {t: s, y: K}"
        type: object
        patternProperties:
          "": {description: a unit as text, type: [string, integer]}
      t_end: *positive
      steps: *count
      theta: {description: a number from 0.5 to 1, type: number, minimum: 0.5, maximum: 1}
      steady_control: *per_control
      initial_state: &state {description: "steady, or an expression in x1, x2, x3", type: [string, number]}
      linearize_at: *state
      source: {description: "an expression, or one per subdomain name", type: [string, number, object]}
      boundary: {description: "dirichlet, neumann, or conditions by boundary name", type: [string, object]}
      element: {description: P1 or P2, enum: [P1, P2]}

  meshes:
    description: "a mapping from names to meshes, such as main: {shape: rectangle, cells: 16}"
    type: object
    minProperties: 1
    propertyNames: *name
    patternProperties:
      "":
        description: "{shape: NAME, cells: n} or {file: PATH}"
        type: object
        additionalProperties: false
        properties:
          shape: {description: "interval, rectangle, box or l_shape", enum: [interval, rectangle, box, l_shape]}
          cells: {description: "a whole number, or a list with one per axis", type: [integer, array]}
          size: {description: "a length, or a list with one per axis", type: [number, array]}
          file: *path
          scale: {<<: *positive, description: "a positive factor for the coordinates, such as 0.001 from mm to m"}
          tags:
            description: a list of files with the tags of the mesh
            type: [array, string]
            items: *path

  basis:
    description: a mapping of options for the bases
    type: object
    default: {}
    additionalProperties: false
    properties:
      cutoff: *positive
      amplitude: *per_control
      bounds: *bounds
      samples: {description: a whole number from 1 to 10000, type: integer, minimum: 1, maximum: 10000}
      newton_steps: {description: a whole number from 1 to 1000, type: integer, minimum: 1, maximum: 1000}
      seed: {description: a whole number of at least 0, type: integer, minimum: 0}

  calibrate:
    description: a mapping with the data to fit, or leave the section out
    type: object
    required: [data]
    additionalProperties: false
    properties:
      mesh: *name
      data:
        description: "{file: PATH, columns: {OUTPUT: COLUMN}}"
        type: object
        required: [file, columns]
        additionalProperties: false
        properties:
          file: *path
          columns:
            description: "a mapping {OUTPUT: COLUMN}"
            type: object
            minProperties: 1
            patternProperties:
              "": {description: the name of a column, type: string}
      control: *signal
      noise:
        description: "a positive standard deviation, or {OUTPUT: one}"
        type: [number, object]
        exclusiveMinimum: 0
        patternProperties: {"": *positive}
      model: &fem_or_auto {description: fem or auto, enum: [fem, auto]}

  simulate:
    description: "a mapping with the control, or {} for none"
    type: object
    additionalProperties: false
    properties:
      mesh: *name
      control: *signal
      models:
        description: a list of fem and auto, each once
        type: array
        minItems: 1
        uniqueItems: true
        items: *fem_or_auto
        default: [fem]
      sweep:
        description: "a mapping {PARAMETER: [values]}"
        type: object
        minProperties: 1
        patternProperties:
          "":
            description: a list of numbers, each once
            type: array
            minItems: 1
            uniqueItems: true
            items: {description: a number, type: number, minimum: -1.0e+300, maximum: 1.0e+300}

  approximation:
    description: a mapping with the test control, or leave the section out
    type: object
    required: [control]
    additionalProperties: false
    properties:
      meshes: *meshes
      control: *signal

  ocp:
    description: a mapping with a target, a target_control or a cost, or leave the section out
    type: object
    additionalProperties: false
    properties:
      meshes: *meshes
      target_control: *signal
      target:
        description: "an expression in x and t, {FIELD: expression}, or {file: PATH} of a stored trajectory"
        type: [string, number, object]
        properties: {file: *path}
        additionalProperties: *in_x_t
      <<: [*cost, *constraints]
      start: *signal
      methods:
        description: a list of methods, each once
        type: array
        minItems: 1
        uniqueItems: true
        items: {description: "adaptive, auto, paper, joint, sampled or trajectories", enum: [adaptive, auto, paper, joint, sampled, trajectories]}
      added:
        description: "a list such as [5, 10, all]"
        type: array
        items:
          description: a whole number of at least 0, or all
          anyOf: [{type: integer, minimum: 0}, {const: all}]
      sizes: {description: a list of sizes, type: array, items: *count, minItems: 1}
      tolerances: {description: a list of relative errors, type: array, items: *positive, minItems: 1}
      max_errors: {description: a list of errors in the state's units, type: array, items: *positive, minItems: 1}
      control_tolerance: *positive
      full_order: {description: "true or false", type: boolean, default: true}
      optimizer: {description: gauss_newton or lbfgs, enum: [gauss_newton, lbfgs], default: gauss_newton}
      max_iterations: *count

  mpc:
    description: a mapping with steps, horizon, and set_points or a cost, or leave the section out
    type: object
    required: [steps, horizon]
    additionalProperties: false
    properties:
      mesh: *name
      steps: *count
      horizon: *count
      set_points:
        description: "a list of {from: TIME, target: expression} or {from: TIME, steady_control: [u]}"
        type: array
        minItems: 1
        items:
          description: "{from: TIME, target: expression} or {from: TIME, steady_control: [u]}"
          type: object
          required: [from]
          additionalProperties: false
          properties: {from: *weight, target: *by_field, steady_control: *per_control}
      disturbance: {<<: *by_field, default: 0}
      plant_constants:
        description: "{NAME: number or expression} for some of problem.constants"
        type: object
      sensors:
        description: "a list of outputs' names or of points such as [0.1, 0.2], or {FIELD: points}"
        type: [array, object, string]
      noise:
        description: "a standard deviation, a list with one per sensor, {FIELD: either} or {OUTPUT: one}"
        type: [number, array, object]
      seed: {description: a whole number of at least 0, type: integer, minimum: 0}
      <<: [*cost, *constraints]
      models:
        description: a list of models, each once
        type: array
        minItems: 1
        uniqueItems: true
        items:
          description: fem, auto, b1, b12, joint, sampled or trajectories
          enum: [fem, auto, b1, b12, joint, sampled, trajectories]
      size: {<<: *count, default: 25}
      basis_tolerance: {<<: *positive, default: 0.01}

  mixed_integer:
    description: a mapping with a target or a cost, or leave the section out
    type: object
    additionalProperties: false
    properties:
      mesh: *name
      modes: *shapes
      target: *by_field
      <<: *cost
      size: {<<: *count, default: 25}
      grids: {description: a list of numbers of switching intervals, type: array, items: *count, minItems: 1}
      intervals: *count
      max_switches: &per_mode {description: "a number, or a list with one per mode", type: [number, array]}
      min_dwell: *per_mode
      max_nodes: {<<: *nodes, default: 200}
      full_order_nodes: {<<: *nodes, default: 0}
      time_limit: *positive
