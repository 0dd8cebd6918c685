"""Each kind of log reaches the readers of signals, of tables and of readings alike."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from newtonpod import InputError, read_signal
from newtonpod.formats.columns import read_readings, read_table
from newtonpod.formats.logs import lines, resampling

pytestmark = pytest.mark.filterwarnings("error")
TIMES = np.array([0, 30, 60.0])


def signal(path, times):
    return read_signal(path, times, 1, ["Q"])[:, 0]


def table(path, times):
    return np.interp(middle(times), *read_table(path, ["time", "Q"], t_end=times[-1]).T)


def readings(path, times):
    given, values = read_readings(path, {"q": "Q"}, t_end=times[-1])
    return np.interp(middle(times), given, values["q"])


def middle(times):
    return (times[1:] + times[:-1]) / 2


@pytest.fixture(params=[signal, table, readings])
def read(request, file):
    return lambda text, times=TIMES: request.param(file(text), times)


def log(times, values=(2, 4, 8), header="time;Q"):
    times = times.split("|") if isinstance(times, str) else times
    return "\n".join([header, *(f"{t};{q}" for t, q in zip(times, values, strict=True))]) + "\n"


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d:%H%M%S",
        "%Y%m%d %H%M%S",
        "%Y%m%d_%H%M%S",
        "%Y%m%d %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y-%H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%d.%m.%Y %H.%M.%S",
        "%d%b%Y:%H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0100",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S CET %Y",
        "%b %d %H:%M:%S",
        " %m/%d  %H:%M:%S",
        "%H:%M:%S %d/%m/%Y",
        "%m/%d/%Y %Hh%Mm%Ss",
        "%d. %m. %Y %H:%M:%S",
        "%Y/%m/%d,%H:%M:%S",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_spellings_of_the_time_in_either_order(read, file, form, order):
    start = datetime(2023, 12, 31, 23, 59, 20)
    stamps = [(start + timedelta(seconds=t)).strftime(form) for t in TIMES]
    text = log(stamps[::order], [2, 4, 8][::order])
    assert_allclose(read(text), [3, 6])
    assert_allclose(read_signal(file(text), TIMES, 1)[:, 0], [3, 6])


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", "1650000000|1650000030|1650000060"),
        ("timestamp", "1650000000500|1650000030500|1650000060500"),
        ("epoch_ns", "1650000000000000000|1650000030000000000|1650000060000000000"),
        ("Date", "45000|45000,00034722|45000,00069444"),
        ("time", "0 days 23:59:30|1 days 00:00:00|1 days 00:00:30"),
        ("time", "2023-10-29 02:59:30 CEST|2023-10-29 02:00:00 CET|2023-10-29 02:00:30 CET"),
        ("time", "2023-05-06 23:59:30|2023-05-07|2023-05-07 00:00:30"),
        ("time", "5/6/2023 8:00:00|5/6/2023 8:00:30|5/6/2023 8:01:00"),
        ("time", "5/6/2023 23:59:30|6/6/2023 0:00:00|6/6/2023 0:00:30"),
        ("time", "00:00:30|00:00:00|23:59:30"),
        ("time", "0 s|30 s|60 s"),
        ("Year;Month;Day;Hour;Minute;Second", "23;2;28;23;59;30|23;3;1;0;0;0|23;3;1;0;0;30"),
        ("YY;MM;DD;hh;mm;ss", "2024;2;28;23;59;30|2024;2;29;0;0;0|2024;2;29;0;0;30"),
        ("Year;DOY;Time", "2023;365;23:59:30|2024;1;00:00:00|2024;1;00:00:30"),
        ("Date;Hour;Min;Sec", "2023-01-31;23;59;30|2023-02-01;0;0;0|2023-02-01;0;0;30"),
        ("Date;Time", "20230131;235930|20230201;000000|20230201;000030"),
        ("Date;Time", "31.1.2023;23.59.30|1.2.2023;00.00.00|1.2.2023;00.00.30"),
        ("Date;Time", "2023-01-31;0|2023-01-31;30|2023-01-31;60"),
        ("Date;Time", "20230131;23:59:30|20230201;00:00:00|20230201;00:00:30"),
    ],
)
def test_other_ways_to_tell_the_time(read, header, times):
    values = [8, 4, 2] if times.startswith("00:00:30") else [2, 4, 8]
    assert_allclose(read(log(times, values, f"{header};Q")), [3, 6], rtol=1e-9)


def test_the_header_tells_the_order_of_a_date(read):
    text = log("03/01/2023|03/02/2023|03/03/2023", header="Date (MM/DD/YYYY);Q")
    assert_allclose(read(text, 2880 * TIMES), [3, 6])


def test_unix_times_stay_if_the_problem_has_them_too(file):
    assert_allclose(signal(file(log(1.6e9 + TIMES)), 1.6e9 + TIMES), [3, 6])


def test_parts_of_a_date_leave_one_row_per_step_alone(file):
    path = file(log("1;1;0|1;1;1|1;1;2", header="Month;Day;Hour;Q"))
    assert_array_equal(signal(path, np.arange(4.0)), [2, 4, 8])


@pytest.mark.parametrize(
    "text",
    [
        "t,Q\n0,2\n30,4\n60,8\nQ: heat flow, in W\n(c) 2023 The lab\n",
        "t,Q\n0,2\n30,4\n60,8\nMean,4.7\nMax,8\n3 rows\n",
        "t Q\n0 2\n30 4\n60 8\n-----\nend of run 7\n",
        "t,Q\n0,2\nlogger restarted\nt,Q\n30,4\n60,8\n",
        "t,Q,Event\n0,2,\n7,,door opened\n30,4,\n60,8,\n61,,stopped\n",
        "t,Q,V\n0,2,\n1,,230\n30,4,\n31,,229\n60,8,\n",
        "#,When,Q,Event\n1,8:59:00,,launched\n2,9:00:00,2,\n3,9:00:30,4,\n4,9:01:00,8,\n",
        "t,Q\n0,2 W/m2\n30,4 W/m2\n60,8 W/m2\n",
        "t\tQ\n0\t2,0°C\n30\t4,0°C\n60\t8,0°C\n",
        "t,Q\n,2 m\n0,2\n30,4\n60,8\n",
        "V,t,Q,Event\n1,0,2\nOVER,30,4\n\nOVER,60,8\n",
        "t;Q\n0;2\n30;4\n60;8\n\nStatistics\n;Q\nMin;2\n;14\n2023-05-06 10:00\n",
        "t,Q\n\n0,2\n\n30,4\n\n60,8\n\n\n\n1 sensor, 3 rows\n",
        '"#",t,"Q, °F (S/N: 1, 2)",Event\n1,0,2\n2,30,4\n3,60,8\n',
        "t,Q\n60,8%\n30,4%\n0,2%\n",
    ],
)
def test_footers_events_and_units(read, file, text):
    assert_allclose(read(text), [3, 6])
    if not any(other in text for other in ("Event", ",V", "2 m")):
        assert_allclose(read_signal(file(text), TIMES, 1)[:, 0], [3, 6])
        assert_array_equal(read_table(file(text)), [[0, 2], [30, 4], [60, 8]])


@pytest.mark.parametrize(
    "values",
    [
        "900|1,300.5|2,000",
        "900|1.300,5|2.000",
        "900|1 300,5|2\u202f000",
        "900|1’300.5|2'000",
        "900,0 W|1.300,5 W|2.000 W",
    ],
)
@pytest.mark.parametrize("separator", [";", "\t", ","])
def test_thousands_that_have_one_reading(read, file, values, separator):
    cells = [f'"{value}"' if separator == "," else value for value in values.split("|")]
    text = log([0, 30, 60], cells).replace(";", separator)
    assert_allclose(read(text), [1100.25, 1650.25])
    assert_allclose(read_signal(file(text), TIMES, 1)[:, 0], [1100.25, 1650.25])


def test_another_column_may_tell_of_thousands(read):
    text = log([0, 30, 60], ["1,000;1,200.5", "2,000;1", "3,000;1"], "t;Q;R")
    assert_allclose(read(text), [1500, 2500])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("900 W|1.2 kW|800 W", "line 3: .*'1.2 kW', but '900 W' in line 2"),
        ("0|1O|0", "line 3: .*'1O'"),
        ("1,300.5|1.300,5|8", "line 3: .*one decimal mark"),
        ("2|13,00.5|8", "line 3: .*not a number"),
        ("900|1.300|800", "line 3: .*decimals or thousands"),
    ],
)
def test_numbers_that_are_refused(read, values, message):
    with pytest.raises(InputError, match=message):
        read(log([0, 30, 60], values.split("|")))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("at", "expected"), [(30, [1, 7]), (15, [4, 7]), (50, [1, 3])])
def test_a_repeated_time_is_a_jump(file, order, at, expected):
    text = log([0, at, at, 60][::order], [1, 1, 7, 7][::order])
    assert_allclose(signal(file(text), TIMES), expected)


def test_falling_decimal_commas_are_no_log(file):
    assert read_signal(file("1,5\n0,25\n"), np.linspace(0, 1, 3), 1).tolist() == [[1.5], [0.25]]


@pytest.mark.parametrize(
    "mark", ["9.9E+37", "-9.9e37", "9.91E37", "-9999", "999.9", "OVER", "Relay 1 on"]
)
def test_marks_are_left_out_with_a_warning(read, mark):
    with pytest.warns(UserWarning, match="line 3: .*left out"):
        assert_allclose(read(log([0, 10, 30, 60], [2, mark, 4, 8])), [3, 6])


def test_nines_among_their_like_are_numbers(read):
    assert_allclose(read(log(TIMES, [-999, -501, 999])), [-750, 249])


def stamps(times):
    return [datetime(2023, 5, 6) + timedelta(seconds=float(t)) for t in times]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log(1000 * TIMES, header="t (ms);Q"), "past the end.* are in ms"),
        (log(9 * TIMES, header="t;Q\nms;W"), "past the end.* are in ms"),
        (log([0, 1, 30, 31, 60, 61], [2, 90, 3, 90, 4, 90]), "two sensors"),
        (log(np.arange(0, 3601), np.arange(3601)), "past the end.*another unit"),
        (log(stamps(3600 * TIMES)), "past the end.*dates become seconds"),
        (log(stamps([0, 1, 2, 1000]), range(4)), "line 5: a gap from 2 to 1000"),
        (log([*range(-9, 2), 900], range(12)), "a gap from 1 to 900"),
        (log("23.05.06 23:59:30|23.05.07 0:00:00|23.05.07 0:00:30"), "with the year first"),
        (log("1;0|2;30|1;60", header="Channel;t;Q"), "'1' and '2' in column 1 come in turn"),
        (log("a;0|b;1|a;30|b;31|a;60", [2, 90, 3, 91, 4], "what;t;Q"), "'a' and 'b'"),
        (log([0, 0, 30, 30, 60, 60], [2, 90, 3, 91, 4, 92]), "two sensors"),
    ],
)
def test_faults_give_a_warning(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("times", "message"),
    [([0, 0, 0, 3600, 7200], "too coarse"), ([0, 3600, *range(3600, 99000, 3600)], "summer time")],
)
def test_repeated_stamps_that_are_no_jumps(file, times, message):
    with pytest.warns(UserWarning, match=message):
        signal(file(log(stamps(times), range(len(times)))), 120 * TIMES)


@pytest.mark.parametrize(
    "text",
    [
        log([0, 10, 1e9], [0, 1, 1]),
        log([0, 1e-3, 20, 20.001, 60], [0, 5, 5, 0, 3]),
        log([0, *np.geomspace(1e-4, 60, 40)], range(41)),
        log([0, 20, 20, 40, 40, 60], [0, 1, 0, 1, 0, 1]),
        log([0, 0, 30, 30, 60, 60], [0, 9, 9, 0, 0, 9]),
        log("on;0|off;10|on;20|off;30|on;60", [9, 0, 9, 0, 9], "heater;t;Q"),
        log(range(600), range(600)),
    ],
)
def test_ordinary_logs_give_no_warning(read, text):
    assert np.isfinite(read(text)).all()


YEARS = [1991, 2004, 2004, 1987, 2010, 1999, 1999, 2003, 1985, 2012, 1994, 2001]
HOURS = [datetime(2001, 1, 1) + timedelta(hours=h) for h in range(8760)]
AIR = np.round(10 - 12 * np.cos(np.arange(8760) / 1394) + 4 * np.sin(np.arange(8760) / 3.82), 1)


def typical(row):
    return "".join(
        row(YEARS[t.month - 1], t, air) + "\n" for t, air in zip(HOURS, AIR, strict=True)
    )


def epw(minute=60):
    head = "LOCATION,Town,-,-,-,0,50.1,8.7,1.0,110\nDESIGN CONDITIONS,0\nGROUND TEMPERATURES,0\n"
    head += 'COMMENTS 1,"made up, for a test\nDATA PERIODS,1,1,Data,Monday, 1/ 1,12/31\n'
    return head + typical(
        lambda year, t, air: f"{year},{t.month},{t.day},{t.hour + 1},{minute},?9?9,{air},99.9,70"
    )


def tmy3():
    head = '700000,"TOWN",XX,-5.0,40.1,-80.2,300\n'
    head += "Date (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C),Dry-bulb source\n"
    return head + typical(lambda year, t, air: f"{t:%m/%d}/{year},{t.hour + 1:02}:00,{air},A")


def pvgis():
    head = "Latitude (decimal degrees): 50.1\nmonth,year\n1,1991\n2,2004\ntime(UTC),T2m,G(h)\n"
    rows = typical(lambda year, t, air: f"{year}{t:%m%d:%H%M},{air},-0.0")
    return f"{head}{rows}\nT2m: air, at 2 m (°C)\nG(h): sun (W/m2)\n\nPVGIS, 2001-2020\n"


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (epw, "Dry Bulb Temperature"),
        (lambda: epw(minute=0), "dry_bulb_temperature"),
        (tmy3, "Dry-bulb"),
        (pvgis, "T2m"),
    ],
)
def test_a_typical_year_runs_on_hour_by_hour(file, write, name):
    path, hours = file(write()), 3600.0 * np.arange(8760)
    assert_array_equal(read_table(path, ["time", name], t_end=86400).T, [hours, AIR])
    day = read_signal(path, hours[:25], 1, [name])[:, 0]
    assert_allclose(day, middle(AIR[:25]))


def test_epw_names_its_columns_and_knows_what_is_missing(file):
    path = file(epw()[:2000].rpartition("\n")[0])
    with pytest.raises(InputError, match=r"no column 'air'.*'Dry Bulb Temperature"):
        read_table(path, ["t", "air"])
    with pytest.raises(InputError, match="holds no readings"), pytest.warns(match="missing"):
        read_table(path, ["t", "Dew Point Temperature"])


def test_rows_without_years_run_on_through_several(file):
    days = [datetime(2023, 1, 1) + timedelta(days=i) for i in range(900)]
    path = file(log([f"{t.month};{t.day}" for t in days], range(900), "Month;Day;Q"))
    assert_array_equal(read_table(path)[:, 0], 86400 * np.arange(900))


def test_real_years_keep_their_leap_day(file):
    days = np.datetime64("2023-12-30") + np.arange(400)
    assert_array_equal(read_table(file(log(days, range(400))))[:, 0], 86400 * np.arange(400))


def test_a_long_log_is_read_in_pieces_and_in_little_memory(file, monkeypatch):
    monkeypatch.setattr(lines, "PIECE", 1000)
    monkeypatch.setattr(resampling, "ROWS", 777)
    given = np.arange(30_001)
    path = file(log(given, given % 2 + 2 * (given // 10_000)))
    tracemalloc.start()
    means = signal(path, np.linspace(0, 30_000, 4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(means, np.array([0.5, 2.5, 4.5]) + 1e-4, rtol=1e-12)
    assert peak < 15 * path.stat().st_size  # 200 MB must fit in 4 GB


def test_a_fault_far_down_names_its_line(read):
    with pytest.raises(InputError, match=r"line 9002: column 2 holds '1.2.3'"):
        read(log(range(9500), [1] * 9000 + ["1.2.3"] * 500))


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="line 2: it has more than 1,000,000 characters"):
        read("t,Q\n" + "1," * 600_000)
