"""Logs as instruments write them: wide, fast, dated, or with a start and an increment."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from newtonpod import InputError
from newtonpod.formats.signals import read_signal

TIMES = np.linspace(0, 2, 3)
RAMP = [[1], [5]]  # of the rows 0, 2 and 8 at the times 0, 1 and 2


@pytest.fixture
def read(file):
    def read(text, columns=None, controls=1, times=TIMES):
        return read_signal(file(text), times, controls, columns)

    return read


def rows(times, values, separator=","):
    return "".join(f"{t}{separator}{u}\n" for t, u in zip(times, values, strict=True))


def test_pulses_give_their_duty(read):
    text = "t,u1\n" + rows(np.arange(21) / 10, [100 * (i % 10 in (4, 5, 6)) for i in range(21)])
    assert_allclose(read(text), 30)


@pytest.mark.parametrize(("first", "last"), [(-1, 5), (0.1, 2.6), (0.25, 2.5)])
def test_means_reach_as_far_as_the_rows(read, first, last):
    random, times = np.random.default_rng(0), np.array([0, 0.5, 2, 3])
    given = np.r_[first, np.sort(random.uniform(0.3, 2.4, 20)), last]
    values, edges = random.normal(size=22), times.clip(first, last)
    expected = [
        quad(np.interp, a, b, (given, values), points=given)[0] / (b - a)
        for a, b in pairwise(edges)
    ]
    assert_allclose(read("t,u1\n" + rows(given, values), times=times)[:, 0], expected)


def test_a_constant_stays_exact(read):
    assert_array_equal(read("t,u1\n" + rows(np.linspace(0, 2, 74), [0.1] * 74)), 0.1)


def test_one_row_per_step_is_interpolated_even_if_its_times_are_rounded(read):
    text = "t,u1\n0,0\n0.333,3\n0.667,0\n1,3\n"
    expected = np.interp([1 / 6, 1 / 2, 5 / 6], [0, 0.333, 0.667, 1], [0, 3, 0, 3])
    assert_allclose(read(text, times=np.linspace(0, 1, 4))[:, 0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "Time (s), Plate, Heater 1 (%), Note\n0,20,0,start\n1,NaN,2,\n2,,8,door; open | shut\n",
        'Note,t,heater 1\n"a, b",0,0\n#2 open,1,2\n# 1.5,3\nat #3,2,8 # last\n',
        'time,Note,Heater 1\n0,"two\nlines",0\n1,5" pipe,2\n2,x,8\n',
        "t,Heater 1,Note\n0,0,on, at last\n#0.5,9,slip\n1,2,\n2,8\n",
        "Run 3\nZeit;Heater 1 [W];p\ns;W;bar\n0;0,0;1.000\n1;2,0;1,5\n2;8;#N/A\n",
        "Source,Heater 1\nLength,3\nSecond,Heater 1\n0,0\n1,2\n2,8\n",
        "# t state Heater1\n0 on 0\n1 off 2\n2 on 8\n",
        "Date Time Heater1\n2024-03-01 10:00:00 0\n2024-03-01 10:00:01 2\n2024-03-01 10:00:02 8",
        "#\tStamp\tHeater 1\n1\t10:00:00\t0\n2\t10:00:01\t2\n3\t10:00:02\t8\n",
        "date,t,Heater 1\n01/02/2024,0,0\n01/02/2024,1,2\n01/02/2024,2,8\n",
        ",Heater 1,T\n0.0,0,5\n0.5,1,5\n1.0,2,5\n2.0,8,5\n",
        "Plate,Heater 1\n20,1\n21,5\n",
    ],
)
def test_columns_are_picked_by_name(read, text):
    assert_allclose(read(text, ["Heater 1"]), RAMP)


def test_columns_come_in_the_order_of_their_names(read):
    text = "t,u1,P (W),P (%)\n0,1,2,3\n1,4,5,6\n"
    assert read(text, ["P (%)", "u1", "u1"], 3).tolist() == [[3, 1, 1], [6, 4, 4]]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("Time (s),a,b (W),Note\n0,1,2,on\n2,1,2,\n", None, r"'a', 'b \(W\)', 'Note'; `columns`"),
        ("t,a,b,Note\n0,1,2,\n2,1,2,\n", None, "the columns are 't', 'a', 'b'"),
        ("State,a\non,1\noff,2\n", None, "'State', 'a'"),
        ("a,b\n5,1\n4,2\n", None, "'a' was taken for the time; the columns are 'a', 'b'"),
        ("t,a,b\n0,1,2\n2,1,2\n", ["c"], "no column 'c'; its columns are 't', 'a', 'b'"),
        ("0,1,2\n2,1,2\n", ["c"], "has no header"),
        ("t,a,b\n0,1,2\n2,1,2\n", ["a", "b"], "one column for each of the 1 controls"),
        ("t,a (W),a (%)\n0,1,2\n2,1,2\n", ["a"], "columns 2 and 3 both fit"),
        ("t,a,b\n0,,2\n1,1,2\n2,1,2\n", ["a"], "line 2: column 2 is empty"),
        ("n,t,a\non,10:00:00,OVER\non,10:00:01,1\n", ["a"], "line 2: column 3 holds 'OVER'"),
        ("t,a,b\n0,1,2\n2,OVER,2\n", ["a"], "line 3: column 2 holds 'OVER'"),
        ("t,a,b\n0,1,2\n2,1,5,2\n", ["b"], "line 3: found 4 columns"),
        ("t a b c\n0 1 2 3\n2 2 3\n", ["b"], "line 3: found 3 columns"),
        ("x,a\n0,1\n1,1\n2,1\n", ["a"], "found 3 rows.*a time column is named"),
    ],
)
def test_wide_logs_that_are_refused(read, text, columns, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(text, columns)


def labview(separator="\t", mark=",", times=False, increments="1,1"):
    lines = ["LabVIEW Measurement|", "Separator|Tab", f"Decimal_Separator|{mark}"]
    lines += ["Date|2020/01/02", "Time|10:00:00.5", "***End_of_Header***|", "Samples|4|4|"]
    lines += ["Time|10:00:01|10:00:01|", "X_Dimension|Time|Time|"]
    lines += ["X0|-1.0E+0|-1.0E+0|", f"Delta_X|{increments.replace(',', '|')}|"]
    lines += ["***End_of_Header***|||", "X_Value|a|b|Comment"]
    for t, value in enumerate([7, 0, 2, 8], -1):
        lines.append(f"{t if times else ''}|{value:.3f}|{t + 2:.3f}" + "|first run" * (t < 0))
    return "\n".join(lines).replace(".", mark).replace("|", separator)


@pytest.mark.parametrize("options", [{}, {"separator": ",", "mark": "."}, {"times": True}])
def test_labview(read, options):
    assert_allclose(read(labview(**options), controls=2), [[1, 2.5], [5, 3.5]])
    assert_allclose(read(labview(**options), ["a"]), RAMP)
    with pytest.raises(InputError, match="'a', 'b'; `columns`"):
        read(labview(**options))


def test_a_labview_channel_that_rises_with_the_time_is_not_the_time(read):
    text = labview().replace("7,000", "-1,000").replace("\n\t2,000", "\n\t1,000")
    with pytest.raises(InputError, match="`columns`"):
        read(text.replace("8,000", "2,000"))


@pytest.mark.parametrize(
    "text",
    [
        "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-3,\n0,7,\n1,0,\n2,2,\n3,8,\n",
        "X,CH1,Start,Increment\nSequence,Volt,-5e-3,1e-3\n5,0\n6,2\n7,8\n",
        "X;CH1;Start;Increment\nSequence;Volt;0;0,001\n0;0\n1;2,0\n2;8\n",
        "CH1, t0 = -1e-3, tInc = 1e-3,\n7,,\n0,,\n2,,\n8,,\n",
        "XOrg,-0.001\nXInc,0.001\nCH1\n7\n0\n2\n8\n",
        "Time interval :,1.000ms\nindex,CH1\n1,0\n2,2\n3,8\n",
        "t0\t01/02/2024 10:00:00\ndelta t\t0.001\nCH1\n0\n2\n8\n",
        "# Sample rate: 1 kHz\nCH1\n0\n2\n8\n",
        "Time,10:00:00\nIncrement,0.001\nSample,CH1\n0,0.0\n1,2\n2,8\n",
        "dt (ms) = 1\nCH1\n0\n2\n8\n",
        "Sample Interval,0.5\nTIME,CH1\n0,0\n0.001,2\n0.002,8\n",
    ],
)
@pytest.mark.parametrize("columns", [None, ["CH1"]])
def test_a_start_and_an_increment(read, text, columns):
    assert_allclose(read(text, columns, times=TIMES / 1000), RAMP)


@pytest.mark.parametrize(
    "text",
    [
        "# dt = 0.3\n0 0\n1 2\n2 8\n",
        "# dt = 0.3\n1\n5\n",
        "x,seconds\n0,0\n1,2\n2,8\n",
        "Start 3 heaters\n2024-05-01 10:00:00\nu1\n1\n5\n",
    ],
)
def test_titles_and_names_that_only_look_like_times(read, text):
    assert_allclose(read(text), RAMP)


def test_settings_in_the_margin(read):
    assert_allclose(read("Record Length,3,,0,0,\nSource,CH1,,1,2,\n,,,2,8,\n"), RAMP)


@pytest.mark.parametrize(
    "stamps",
    [
        "2024-02-29 23:59:59|2024-03-01 00:00:00|2024-03-01 00:00:01",
        "2024-03-31T01:59:59.25+01:00|2024-03-31T03:00:00.25+02:00|2024-03-31T01:00:01.25Z",
        "20240301T100000|20240301T100001|20240301T100002",
        "31/01/2024 23:59:59|01/02/2024 00:00:00|01/02/2024 00:00:01",
        "1/31/24 11:59:59 PM|2/1/24 12:00:00 AM|2/1/24 12:00:01 AM",
        "01.02.2024 23:59:59,5|02.02.2024 00:00:00,5|02.02.2024 00:00:01,5",
        "31-Dec-2023 23:59:59|01-Jan-2024 00:00:00|01-Jan-2024 00:00:01",
        "Mar 1, 2024 9:59:59|Mar 1, 2024 10:00:00|Mar 1, 2024 10:00:01",
        "05/05/2024 10:00:00:500|05/05/2024 10:00:01:500|05/05/2024 10:00:02:500",
        "23:59:59|00:00:00|00:00:01",
        "59:59.5|00:00.5|00:01.5",
    ],
)
@pytest.mark.parametrize("separator", [";", "\t", " ", ","])
def test_dates_and_clock_times_count_from_the_first_row(read, stamps, separator):
    stamps = [f'"{x}"' if separator == "," and "," in x else x for x in stamps.split("|")]
    text = rows(stamps, [0, 2, 8], separator)
    assert_allclose(read(text), RAMP)
    assert_allclose(read(f"When{separator}P\n{text}"), RAMP)
    assert_allclose(read(f"When{separator}P\n{text}", ["P"]), RAMP)


@pytest.mark.parametrize(
    ("header", "stamps", "step"),
    [
        ("Date,Time", "2024-01-31,23:59|2024-02-01,00:00|2024-02-01,00:01", 60),
        ("No.,Time,Date", "1,23:59,2024-01-31|2,00:00,2024-02-01|3,00:01,2024-02-01", 60),
        ("day", "2024-02-28|2024-02-29|2024-03-01", 86400),
        ("time", "9:30|10:00|10:30", 1800),
        ("time (mm:ss)", "00:00|00:30|01:00", 30),
        ("time [hh:mm]", "00:00|00:30|01:00", 1800),
    ],
)
def test_other_layouts_of_dates(read, header, stamps, step):
    text = f"{header},u1\n" + rows(stamps.split("|"), [0, 2, 8])
    assert_allclose(read(text, times=step * TIMES), RAMP)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2024 10:00,0\n02/02/2024 10:00,1\n", "line 1: the day and month .* are ambiguous"),
        ("13/02/24,0\n14/02/24,1\n", "day first or the year first"),
        ("13/01/2024,0\n01/14/2024,1\n", "line 2: '01/14/2024' is no date"),
        ("t,u1\n10:00:00,0\nlater,1\n", "line 3: 'later' is no date or time"),
        ("t,u1\n10:00:00,\n10:00:01,1\n10:00:09,1\n", "line 2: 1 columns are filled"),
        ("t,u1\n10:00:00,0\n11:00:00,1\n10:30:00,1\n", "line 4: .* times must increase"),
        ("t,u1\n00:00,0\n00:30,1\n", "hours and minutes, or minutes and seconds"),
        ("dt = 0\nu1\n1\n2\n3\n", "must be positive"),
        ("dt = 3 ticks\nu1\n1\n2\n3\n", "line 1: the unit 'ticks' is unknown"),
        (labview(increments="1,2"), "channels differ"),
        (labview() + "\n" + labview(), "a second segment"),
    ],
)
def test_times_that_are_refused(read, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "wrong"),
    [
        ("X,CH1\nTimebase,0.5\n0,1\n1,2\n2,3\n", "#"),  # would make the samples' numbers times
        ("t,u1\n170000,1\n170002,2\n", "add a row"),  # would flatten the signal
    ],
)
def test_no_advice_leads_to_a_wrong_reading(read, text, wrong):
    with pytest.raises(InputError) as caught:
        read(text)
    assert wrong not in str(caught.value)
