rule first_step:
    """Algorithm 2, lines 1 and 2: v and w."""
    input:
        **MODEL,
    output:
        v=f"{MESH}/v.nc",
        w=f"{MESH}/w.nc",
    params:
        config=study.part("problem"),
        code=study.code("first_step"),
    log:
        f"{LOGS}/{{mesh}}/first_step.log",
    benchmark:
        f"{TIMES}/{{mesh}}/first_step.tsv"
    threads: 1
    resources:
        **study.resources("light"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/first_step.py"


checkpoint b1:
    """Line 3: B1, whose size is the number of beta jobs."""
    input:
        **MODEL,
        v=f"{MESH}/v.nc",
        w=f"{MESH}/w.nc",
    output:
        b1=f"{MESH}/b1.nc",
        number=f"{MESH}/b1.count",
    params:
        config=study.part("problem", "basis.cutoff"),
        code=study.code("b1"),
    log:
        f"{LOGS}/{{mesh}}/b1.log",
    benchmark:
        f"{TIMES}/{{mesh}}/b1.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/b1.py"
