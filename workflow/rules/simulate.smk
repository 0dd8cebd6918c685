from newtonpod.study.stages.simulate import sweep_points

SIMULATED = f"{RESULTS}/{config['simulate']['mesh']}/simulate"
SIMULATED_MODELS = config["simulate"]["models"]
SWEEP_POINTS = sweep_points(config["simulate"])


def simulated_model(wildcards, model=None):
    """The full-order model needs neither a steady state nor a basis."""
    model = model or wildcards.model
    reduced = model != "fem"
    return {
        "mesh": f"{RESULTS}/{wildcards.mesh}/mesh.nc",
        "fitted": FITTED,
        "steady": f"{RESULTS}/{wildcards.mesh}/steady.nc" if reduced else [],
        "basis": basis_file(wildcards, model),
    }


rule simulate:
    """The state and the outputs under the given control, on one model."""
    input:
        unpack(simulated_model),
    output:
        trajectory=f"{MESH}/simulate/{{model}}.nc",
        outputs=f"{MESH}/simulate/{{model}}.csv",
        paraview=f"{MESH}/simulate/{{model}}.xdmf",
        paraview_values=f"{MESH}/simulate/{{model}}.h5",
    wildcard_constraints:
        model="fem|auto",
    params:
        config=study.part("problem", "simulate.control"),
        code=study.code("simulate"),
        comparison=lambda w: w.model == "fem" and len(SIMULATED_MODELS) > 1,
    log:
        f"{LOGS}/{{mesh}}/simulate/{{model}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/simulate/{{model}}.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/simulate.py"


rule simulate_errors:
    """Those of the time steps, on the reduced model if there is one, and those of the reduction."""
    input:
        unpack(lambda w: simulated_model(w, "auto" if "auto" in SIMULATED_MODELS else "fem")),
        runs=[f"{SIMULATED}/{model}.nc" for model in SIMULATED_MODELS],
    output:
        errors=f"{MESH}/simulate_errors.csv",
    params:
        config=study.part("problem", "simulate.mesh"),
        code=study.code("simulate_errors"),
    log:
        f"{LOGS}/{{mesh}}/simulate_errors.log",
    benchmark:
        f"{TIMES}/{{mesh}}/simulate_errors.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/simulate_errors.py"


rule sweep_point:
    """The outputs for one combination of the parameters' values, on one model."""
    input:
        unpack(simulated_model),
        sized=lambda w: [] if w.model == "fem" else f"{SIMULATED}/{w.model}.nc",
    output:
        outputs=f"{MESH}/sweep/{{model}}/{{point}}.csv",
    wildcard_constraints:
        model="fem|auto",
    params:
        config=study.part("problem", "simulate.control"),
        code=study.code("sweep_point"),
        point=lambda w: SWEEP_POINTS[w.point],
    log:
        f"{LOGS}/{{mesh}}/sweep/{{model}}/{{point}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/sweep/{{model}}/{{point}}.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/sweep_point.py"


rule simulate_tables:
    """The outputs of all models, and the fields of the first."""
    localrule: True
    input:
        runs=[f"{SIMULATED}/{model}.nc" for model in SIMULATED_MODELS],
        outputs=[f"{SIMULATED}/{model}.csv" for model in SIMULATED_MODELS],
        errors=f"{SIMULATED}_errors.csv",
    output:
        simulate=f"{RESULTS}/tables/simulate.csv",
        errors=f"{RESULTS}/tables/simulate_errors.csv",
        outputs=f"{RESULTS}/tables/outputs.csv",
        control=f"{RESULTS}/tables/simulated_control.csv",
        nodes=f"{RESULTS}/tables/simulated_state.csv",
        cells=f"{RESULTS}/tables/simulated_state_cells.csv",
    params:
        config=study.part("simulate.mesh", "simulate.models"),
        code=study.code("simulate_tables"),
    log:
        f"{LOGS}/simulate_tables.log",
    benchmark:
        f"{TIMES}/simulate_tables.tsv"
    threads: 1
    conda:
        ENVIRONMENT
    script:
        "../../scripts/simulate_tables.py"


rule sweep_tables:
    """All combinations in one table."""
    localrule: True
    input:
        outputs=[
            f"{RESULTS}/{config['simulate']['mesh']}/sweep/{model}/{point}.csv"
            for model in SIMULATED_MODELS
            for point in SWEEP_POINTS
        ],
    output:
        sweep=f"{RESULTS}/tables/sweep.csv",
        outputs=f"{RESULTS}/tables/sweep_outputs.csv",
    params:
        config=study.part("simulate.models", "simulate.sweep"),
        code=study.code("sweep_tables"),
    log:
        f"{LOGS}/sweep_tables.log",
    benchmark:
        f"{TIMES}/sweep_tables.tsv"
    threads: 1
    conda:
        ENVIRONMENT
    script:
        "../../scripts/sweep_tables.py"
