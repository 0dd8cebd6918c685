from newtonpod.config.sweep import ModelChoice, sweep
from newtonpod.study.stages.ocp import ocp_keys, sizing_artefacts


rule target:
    """The state under the reference control."""
    input:
        mesh=MODEL["mesh"],
        fitted=FITTED,
    output:
        target=f"{MESH}/target.nc",
    params:
        config=study.part("problem", "ocp.target_control"),
        code=study.code("target"),
    log:
        f"{LOGS}/{{mesh}}/target.log",
    benchmark:
        f"{TIMES}/{{mesh}}/target.tsv"
    threads: 1
    resources:
        **study.resources("light"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/target.py"


rule ocp:
    """One optimisation: the full-order one, or one point of the sweep. Growth needs no ȳ."""
    input:
        mesh=MODEL["mesh"],
        fitted=FITTED,
        steady=lambda w: [] if w.run.startswith("adaptive") else f"{RESULTS}/{w.mesh}/steady.nc",
        target=f"{MESH}/target.nc" if "target_control" in config["ocp"] else [],
        basis=lambda w: basis_file(w, ModelChoice.parse(w.run).model),
        sizes=lambda w: [f"{RESULTS}/{w.mesh}/{name}.nc" for name in sizing_artefacts(config, w.run)],
    output:
        optimum=f"{MESH}/ocp/{{run}}.nc",
        control=f"{MESH}/ocp/{{run}}.csv",
    wildcard_constraints:
        run=r"[a-z][a-z0-9_.+-]*",
    params:
        config=study.part("problem", lambda w: ocp_keys(w.run)),
        code=study.code("ocp"),
        comparison=lambda w: w.run == "fem",
    log:
        f"{LOGS}/{{mesh}}/ocp/{{run}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/ocp/{{run}}.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/ocp.py"


rule ocp_tables:
    """The sweep, and the control and state of its best run."""
    localrule: True
    input:
        runs=expand(
            f"{MESH}/ocp/{{run}}.nc",
            mesh=config["ocp"]["meshes"],
            run=[run.name for run in sweep(config)],
        ),
    output:
        ocp=f"{RESULTS}/tables/ocp.csv",
        goals=f"{RESULTS}/tables/goals.csv",
        errors=f"{RESULTS}/tables/errors.csv",
        control=f"{RESULTS}/tables/optimal_control.csv",
        course=f"{RESULTS}/tables/course.csv",
        nodes=f"{RESULTS}/tables/optimal_state.csv",
        cells=f"{RESULTS}/tables/optimal_state_cells.csv",
    params:
        config=study.part("ocp.meshes"),
        code=study.code("ocp_tables"),
    log:
        f"{LOGS}/ocp_tables.log",
    benchmark:
        f"{TIMES}/ocp_tables.tsv"
    threads: 1
    conda:
        ENVIRONMENT
    script:
        "../../scripts/ocp_tables.py"
