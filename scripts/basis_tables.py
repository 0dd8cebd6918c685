from newtonpod.artefacts.netcdf import load
from newtonpod.report.basis_tables import basis_table, singular_value_table
from newtonpod.report.csv_files import write_table
from newtonpod.report.field_tables import field_tables, leading_modes
from newtonpod.report.runs import on_their_meshes
from newtonpod.study.job import Job

with Job.running() as job:
    bases = on_their_meshes(job.input.bases, "pod", "basis")
    write_table(basis_table(bases), job.output.bases)
    write_table(singular_value_table(bases), job.output.singular_values)
    first = load(job.input.bases[0])
    nodes, cells = field_tables(first, leading_modes(first))
    write_table(nodes, job.output.nodes)
    write_table(cells, job.output.cells)
