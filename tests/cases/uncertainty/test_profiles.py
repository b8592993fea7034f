"""What the columns of a profile mean, and how its cells and its time stamps are read."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridbound as gb
from gridbound.cases.uncertainty.profiles import Profiles


@pytest.fixture
def read(ieee14, tmp_path):
    def profiles(text, timezone=None):
        (tmp_path / "p.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return Profiles.of(ieee14, tmp_path / "p.csv", timezone)

    return profiles


def stamped(*stamps):
    return "time;loads|" + "|".join(f"{stamp};{k + 1}" for k, stamp in enumerate(stamps))


def load_at(net, bus):
    at = net.position_of(bus)
    return net.buses.p_load_mw[at], net.buses.q_load_mvar[at]


def test_the_narrowest_column_holds_and_sets_only_what_it_names(ieee14):
    net = ieee14.edit(buses={"area": {13: 2, 14: 2}})
    columns = {"loads": 2, "loads:area=2": 3, "p_load:14": 7, "p:2": 10, "generators": 0.5}
    columns |= {"s_load:9": 10, "pf_load:9": -0.8, "s_load:10": "50%", "q_load:4": 1}
    profiles = Profiles.of(net, {name: [value] for name, value in columns.items()})
    step = profiles.network_at(0)
    expected = {3: (188.4, 38), 13: (40.5, 17.4), 14: (7, 15), 9: (8, -6), 10: (4.5, 2.9)}
    for bus, load in (expected | {4: (95.6, 1), 2: (30, 25.4)}).items():
        assert load_at(step, bus) == pytest.approx(load)
    assert step.generators.p_mw.tolist() == pytest.approx([116.2, 40, 0, 0, 0])
    assert profiles.sets_generator.tolist() == [True, False, False, False, False]


def test_the_units_of_a_bus_share_its_profile(ieee14):
    more = {"bus": [2, 2, 3], "p_mw": [10, 99, 0], "in_service": [True, False, True]}
    profiles = Profiles.of(ieee14.add(generators=more), {"p_gen:2": [100], "p_gen:3": [30]})
    assert profiles.network_at(0).generators.p_mw[1:].tolist() == [80, 15, 0, 0, 20, 99, 15]


@pytest.mark.parametrize(
    "stamps",
    [
        ("2025-03-01T23:00", "2025-03-02T00:00"),
        ("2025/3/1 23:00:00.000", "2025/3/1 24:00"),
        ("1.3.2025 23:00 - 2.3.2025 00:00", "2.3.2025 00:00 - 2.3.2025 01:00"),
        ("01/03/2025 23:00", "02/03/2025 00:00"),
        ("3/1/25 11:00 PM", "3/2/25 12:00 AM"),
        ("01-Mar-2025 23:00", "March 2, 2025"),
        ("20250301T2300", "20250302T0000"),
        ("45717,958333", "45718"),
    ],
)
def test_spellings_of_the_same_two_hours(read, stamps):
    profiles = read(stamped(*stamps))
    assert profiles.index.tolist() == [datetime(2025, 3, 1, 23), datetime(2025, 3, 2)]
    assert profiles.hours.tolist() == [1, 1]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,loads|2025-03-01,23:00,1|2025-03-02,00:00,2",
        "date,hour,loads|2025-03-01,24,1|2025-03-02,1,2",
        "date,hour,minute,loads|2025-03-01,23,0,1|2025-03-02,0,0,2",
        "Year,Month,Day,Period,loads|2025,3,1,24,1|2025,3,2,1,2",
        "A title||,time,note,loads|0,2025-03-01 23:00,a,1|# b|1,2025-03-02 00:00,,2|",
        ",loads|2025-03-01 23:00,1|2025-03-02 00:00,2",
    ],
)
def test_layouts_of_the_same_two_hours(read, ieee14, text):
    profiles = read(text)
    assert profiles.index.tolist() == [datetime(2025, 3, 1, 23), datetime(2025, 3, 2)]
    assert profiles.columns[0].tolist() == [1, 2]
    if "#" not in text:
        rows = [row.split(",") for row in text.split("|")]
        assert Profiles.of(ieee14, pd.DataFrame(rows[1:], columns=rows[0])).index.equals(
            profiles.index
        )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from([10, 60, 360]),
    st.sampled_from(["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M", "%d %b %Y %H:%M"]),
)
def test_dates_are_read_as_they_were_written_or_refused(ieee14, first, minutes, spelling):
    first = first.replace(second=0, microsecond=0)
    stamps = [first + timedelta(minutes=minutes * k) for k in range(30)]
    table = {"time": [stamp.strftime(spelling) for stamp in stamps], "loads": [1] * 30}
    try:
        assert Profiles.of(ieee14, table).index.tolist() == stamps
    except gb.InputError as error:
        assert "may be" in str(error) and stamps[0].date() == stamps[-1].date()


def test_the_clocks_change(read):
    autumn = [f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3)]
    offsets = [f"{stamp}+0{hours}:00" for stamp, hours in zip(autumn, "2211", strict=True)]
    in_utc = pd.date_range("2025-10-25 23:00", periods=4, freq="h", tz="UTC").tolist()
    for profiles in (read(stamped(*autumn), "Europe/Berlin"), read(stamped(*offsets))):
        assert profiles.index.tolist() == in_utc and not profiles.warnings
    with pytest.raises(gb.InputError, match=r"line 4: .* comes twice"):
        read(stamped(*autumn[::-1]), "Europe/Berlin")
    spring = stamped(*(f"2025-03-30 0{hour}:00" for hour in (0, 1, 3)))
    assert not read(spring, "Europe/Berlin").warnings
    assert "time zone" in read(spring).warnings[0]
    with pytest.raises(gb.InputError, match="line 3: the clocks of Europe/London skip"):
        read(spring, "Europe/London")


@pytest.mark.parametrize(
    ("text", "hours", "factors", "warning"),
    [
        (stamped("0:00", "0:15", "0:30", "1:30"), [0.25] * 4, [1, 2, 3, 4], "the missing 45 min"),
        (stamped("2025-01-02", "2025-01-01"), [24, 24], [2, 1], "line 3 is earlier"),
        ("hour,loads|1,1|2,2|5,3", [1, 1, 1], [1, 2, 3], "the missing 2 h"),
        ("minute,loads|15,1|0,2", [0.25, 0.25], [2, 1], "line 3 is earlier"),
        ("loads|0,5|1,25", [1, 1], [0.5, 1.25], "each is taken as an hour"),
        ("step,hours,loads|winter,9,80|summer,4,70", [9, 4], [80, 70], "if 80 means 80%"),
        ("hours;p_load:3|2;0,8|3;1,200", [2, 3], [0.8, 1.2], "if 0.8 means 80%"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*means 80%")
def test_what_is_assumed_is_said(read, text, hours, factors, warning):
    profiles = read(text)
    assert (profiles.hours.tolist(), profiles.columns[0].tolist()) == (hours, factors)
    assert [warning in each for each in profiles.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stamped("2025-01-01", "2025-01-02", "2025-01-01"), "line 4: .* repeats that of line 2"),
        (stamped("03/04/2025 1:00", "03/04/2025 2:00"), "line 2: .* 2025-04-03 or 2025-03-04"),
        (stamped("01/01/2025", "02/01/2025"), "line 3: .* may be"),
        (stamped("13/01/2025", "01/14/2025"), "line 3: .* no date if the day stands first"),
        (stamped("2025-02-28", "2025-02-29"), "line 3: .* is no date"),
        (stamped("2025-01-01", ""), "line 3: the time stamp is missing"),
        (stamped("2025-01-01 1:00 CET"), "line 2: .* is no time stamp"),
        (stamped("2025-01-01 25:00"), "line 2: .* no valid time of day"),
        (stamped("2025-01-01 1:00Z", "2025-01-01 2:00"), "line 3: .* only one has a UTC offset"),
        (stamped("0:00", "1:00", "2:00", "2:20"), "line 5: .* 20 min after"),
        ("time,hours,loads|0:00,2,1|1:00,1,1", "line 2: the step lasts 2 h"),
        ("hours,loads|0,1", "line 2: hours must be positive"),
        ("time,timestamp,loads|0:00,0:00,1", "all tell the time"),
        ("step,loads|1,1|2,", "line 3: loads: the cell is empty"),
        ("loads|1||2", "line 3: loads: the cell is empty"),
        ("step,loads|1,1|2,NaN", "line 3: loads: the cell is empty"),
        ("step,loads|1,1|2,high", "line 3: loads is 'high'"),
        ("step,loads|1,1,5", "line 2: .* decimal comma"),
        ("step;loads|1;0,5|2;1.200", "line 3: .* thousands separator"),
        ("step;p_load:3|1;1.200|2;950", "line 2: .* thousands separator"),
        ("step,loads|1,80%|2,1", "line 3: loads: write all of its cells with %"),
        ("time,loads,wind|0:00,1,1", "column 'wind': it is unknown"),
        ("time,demand|0:00,1", "column 'demand': it is unknown"),
        ("time,p_load:99|0:00,1", "column 'p_load:99': ieee14 has no bus 99"),
        ("loads:zone=7|1", "no zone 7"),
        ("loads:area=1,loads:zone=1|1,1", "both scale bus 2"),
        ("p_load:3,s_load:3|1,1", "overlaps"),
        ("loads,Loads|1,1", "appears twice"),
        ("pf_load:3|0.9|1.1", "line 3: pf_load:3: a power factor"),
        ("time,loads", "no row"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(read, text, message):
    with pytest.raises(gb.InputError, match=rf"p\.csv: .*{message}"):
        read(text)


def test_frames_dicts_and_workbooks_agree(ieee14, tmp_path):
    index = pd.date_range("2025-01-01", periods=3, freq="30min", name="time")
    frame = pd.DataFrame({"loads": [1.125, 0.9, 1], "p_gen:2": [1, 2, 30]}, index=index)
    frame.to_excel(tmp_path / "p.xlsx")
    shuffled = {"loads": frame["loads"], "p_gen:2": frame["p_gen:2"][::-1]}
    for source in (tmp_path / "p.xlsx", frame.reset_index(), frame.to_period(), shuffled):
        profiles = Profiles.of(ieee14, source)
        assert profiles.index.equals(index) and profiles.hours.tolist() == [0.5] * 3
        assert np.array_equal(profiles.columns, frame.T)
    with pytest.raises(gb.InputError, match="row 2: loads: the cell is empty"):
        Profiles.of(ieee14, frame.replace(0.9, np.nan))
