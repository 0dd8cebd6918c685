import numpy as np
import pytest
from numpy.testing import assert_array_equal

from newtonpod import InputError
from newtonpod.formats.columns import read_readings, read_table


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("20,54\n800,27\n800,25\n", None),
        ("T (°C);k\n800;25\n800;27,0\n20;54\n", None),
        ("c,T,k (W/m K)\n1,20,54\n2,400,\n2,500,NaN\n3,800,27\n4,800,25\n", ["T", "k"]),
    ],
)
def test_a_property_keeps_its_arguments_and_its_jump(file, text, columns):
    assert read_table(file(text), columns).tolist() == [[20, 54], [800, 27], [800, 25]]


def test_stamps_count_from_the_earliest_row(file):
    text = "Date,Time,P\n2024-03-02,00:00,2\n2024-03-01,23:00,1\n"
    assert read_table(file(text), ["Time", "P"]).tolist() == [[0, 1], [3600, 2]]


@pytest.mark.parametrize(
    "text", ["P,time\n1,0\n2,60\n", "Date,Time,P\n1.5.23,9:00,1\n1.5.23,9:01,2"]
)
def test_the_time_is_the_argument_wherever_it_stands(file, text):
    assert read_table(file(text)).tolist() == [[0, 1], [60, 2]]


def test_an_unsorted_table_is_refused(file):
    with pytest.raises(InputError, match=r"line 4.*must increase"):
        read_table(file("T,k\n0,1\n2,1\n1,1\n"))


def test_readings_keep_their_times_and_their_holes(file):
    text = "Time (s),a,b\n5,1,\n6.5,NaN,4\n9,3,5\n"
    times, values = read_readings(file(text), {"core": "b", "skin": "a"})
    assert_array_equal(times, [5, 6.5, 9])
    assert_array_equal(values["core"], [np.nan, 4, 5])
    assert_array_equal(values["skin"], [1, np.nan, 3])
