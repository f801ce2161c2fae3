"""A script defines a circuit and does nothing else, however it was written or saved."""

import sys
from pathlib import Path

import pytest
from cases.opendss import TEXT, VILLAGE, loss_kw, saved
from dss import DSS

import feeder_lib as fl
from feeder_lib.io.opendss import allowed, engine, folders, script
from feeder_lib.io.opendss.words import split

END = len(TEXT.splitlines()) + 1


@pytest.fixture(scope="module")
def filed_kw():
    return pytest.approx(loss_kw(VILLAGE), rel=1e-6)


def kw(master, **options):
    return fl.power_flow(fl.read_network(master, **options)).loss_kw


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_nothing_is_written_started_or_loaded(tmp_path, monkeypatch, filed_kw):
    more = f"""
        Set DataPath="{tmp_path}" Editor=notepad Recorder=yes Log=y TraceControl=y DemandInterval=y
        New Monitor.M element=Line.North1
        ~ action=save
        New EnergyMeter.E Line.North1 1 save
        New LoadShape.Day npts=2 mult=[1 2] act=dblsave
        more sngfile=day.sng
        New LoadShape.Year mult=(file=year.csv)
        var @on=yes
        RegControl.RegA.debug=@on
        BatchEdit RegControl..* DebugTrace=yes
        Edit PVSystem.Roofs UserModel=inverter.dll
        Set mode=daily
        Solve
        sh voltages
        Exp currents report.csv
        Plot circuit
        Save circuit dir=copy
        Dump
        FileEdit Master.dss
        DOScmd echo done
        cd C:\\Users\\Ann
    """
    master = saved(tmp_path / "feeder", more=more)
    monkeypatch.chdir(tmp_path)
    before, allowed_before = contents(tmp_path), (DSS.AllowChangeDir, DSS.AllowEditor)
    net = fl.read_network(master)
    assert fl.power_flow(net).loss_kw == filed_kw
    assert (contents(tmp_path), Path.cwd()) == (before, tmp_path)
    assert (DSS.AllowChangeDir, DSS.AllowEditor) == allowed_before
    (note,) = (note for note in net.assumptions if note.startswith("Skipped"))
    assert f"Show (Master.dss, line {END + 14})" in note
    for word in ("Export", "Plot", "Save", "Doscmd", "Monitor", "action=", "usermodel=", "mode"):
        assert word in note
    passed = "\n".join(net.origin.commands).lower()
    assert not [word for word in ("save", "trace", "dll", "file", "editor", "@") if word in passed]


def test_no_property_that_names_a_file_reaches_the_engine():
    """By the engine's own help texts, so that a new release cannot add one unseen."""
    with engine.empty_engine() as own:
        for kind in sorted(allowed.CLASSES):
            for command in ("clear", "new circuit.a", f"new {kind}.x"):
                engine.run(own, command)
            element = own.ActiveCircuit.ActiveDSSElement
            for name in map(str.lower, element.AllPropertyNames):
                text = element.Properties(name).Description.lower()
                if "dll" in text or "write" in text:
                    assert allowed.SKIPPED_PROPERTIES.fullmatch(name) or name in (
                        "model",
                        "type",
                    ), (kind, name, text)


def test_the_users_own_engine_is_left_alone():
    DSS.Text.Command = "new circuit.mine"
    fl.read_network(VILLAGE)
    assert DSS.ActiveCircuit.Name == "mine"
    DSS.ClearAll()


def test_files_saved_on_windows(tmp_path, filed_kw):
    codes = "".join(line for line in TEXT.splitlines(True) if line.startswith("New LineCode"))
    master = saved(
        tmp_path / "Über feeder",
        (codes, 'redirect "..\\COMMON files\\codes"\n'),
        more="LatLongCoords .\\PLACES.CSV ! Länge",
    )
    master.write_bytes(master.read_text("utf-8").replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "Common Files").mkdir()
    (tmp_path / "Common Files" / "Codes.DSS").write_text(codes, encoding="utf-16")
    (master.parent / "places.csv").write_text("\ufeffbus,lat,lon\nFARM,46.5,-119.25\n", "utf-8")
    net = fl.read_network(master, encoding="cp1252")
    assert fl.power_flow(net).loss_kw == filed_kw
    assert net.buses.set_index("bus").loc["Farm", ["x", "y"]].tolist() == [-119.25, 46.5]
    files = fl.io.input_files("network", master)
    assert [file.name for file in files] == ["Master.dss", "Codes.DSS", "places.csv"]


@pytest.mark.parametrize(
    "more",
    [
        "/* Load.Mill.kw=1\nLoad.Farm.kw=1\n*/ Load.Dairy.kw=1\nLoad.Church.kw=300 // kw=1",
        "ed load.mill kw=(350 2.5 *), pf = 0.8\nm kv=12.47 800!kw=1",
        "New object=Line.X Mill, Yard Trunk 0.4\nNew Load.Yard 3 Yard 12.47 90",
        "var @size=900 @at=Dairy\nNew Load.V bus1=@at.1 phases=1 kv=7.2 kw=@size",
        "BatchEdit Load.^s.* kw=100\nSelect Load.Mill\n~ kw=10",
        "Load.Mill.kw=100\nFarm.kw=20",
        "New LoadShape.S npts=3 mult=(file=peak.csv, col=2, header=yes)\n"
        "~ useactual=yes\nLoad.Mill.yearly=S",
        "New XYCurve.Eff npts=2 csvfile=eff.csv\nPVSystem.Roofs.EffCurve=Eff",
        "Compile sub/Part.dss\nRedirect Next.dss",
    ],
)
def test_a_script_means_what_it_means_to_the_engine(more, tmp_path, filed_kw):
    (tmp_path / "peak.csv").write_text("hour,kw\n1,200\n2,950\n3,400\n")
    (tmp_path / "eff.csv").write_text("0.1,0.5\n1,0.6\n")
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "Part.dss").write_text("Load.Mill.kw=100")
    (tmp_path / "sub" / "Next.dss").write_text("Load.Farm.kw=100")
    master = saved(tmp_path, more=more)
    assert filed_kw != kw(master) == pytest.approx(loss_kw(master), rel=1e-6)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("Redirect Loads.dss", "There is no Loads.dss"),
        ("Buscoords xy.csv", "There is no xy.csv"),
        ("Redirect Master.dss", "Master.dss is being read already"),
        ("Nwe Line.X", "'Nwe' is no OpenDSS command"),
        ("New Lien.X", "'Lien.X' is no object"),
        ("New Line.X colour=red", "'colour' is no property of a line"),
        ("New Line.X bus1=Mill bus2=Farm linecode=Thick", 'OpenDSS says: .*"Thick" not found'),
        ("New Line.X length=far", "OpenDSS says"),
        ("Edit Line.Missing length=1", "line.missing is not defined"),
        ("Open Line.Missing 1", "Line.Missing is not defined"),
        ("Open Line.S1 3", "Line.S1 has no terminal 3"),
        ("Open Line.S3 1 2", "Line.S3 has no conductor 2"),
        ("New Line.X phases=3000000", "phases is '3000000'"),
        ("New Transformer.X windings=0", "windings is '0'"),
        ("Load.Mill.kw=@size", "@size has no value"),
        ("Set speed=3", "'speed' is no option"),
        ("Reduce", "Reduce is not carried out"),
        ("BatchEdit Load.(a+)+b kw=1", "The pattern"),
        ("New Circuit.Other", "This is a second circuit"),
    ],
)
def test_a_bad_line_is_named_with_its_place(more, said, tmp_path):
    with pytest.raises(fl.InputError, match=f"^Master.dss, line {END}: {said}"):
        fl.read_network(saved(tmp_path, more=more))


def test_a_fault_in_a_redirected_file_is_named_there(tmp_path):
    (tmp_path / "More.dss").write_text("\nNew Load.X kw=1 size=2")
    with pytest.raises(fl.InputError, match=r"^More.dss, line 2: 'size'"):
        fl.read_network(saved(tmp_path, more="Redirect More.dss"))


@pytest.mark.parametrize(
    "more",
    [
        "Redirect ../../far.dss",
        "Compile {far}",
        "Redirect link.dss",
        "Buscoords ..\\..\\FAR.dss",
        "cd ..\nRedirect ../far.dss",
        "New XYCurve.X npts=1 xarray=(file=../../far.dss)",
    ],
)
def test_files_outside_the_root_are_not_read(more, tmp_path, filed_kw):
    (far := tmp_path / "far.dss").write_text("! nothing\n")
    master = saved(tmp_path / "feeders" / "village", more=more.format(far=far))
    (master.parent / "link.dss").symlink_to(far)
    with pytest.raises(fl.InputError, match=r"lies outside .*feeders\. If you trust .* root="):
        fl.read_network(master)
    if "XYCurve" not in more:
        assert kw(master, root=tmp_path) == filed_kw


def test_the_root_may_be_narrowed_and_is_never_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "near.dss").touch()
    master = saved(tmp_path / "village", more="Redirect ../near.dss")
    with pytest.raises(fl.InputError, match="lies outside"):
        fl.read_network(master, root=master.parent)
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(fl.InputError, match="lies outside"):
        fl.read_network(master)
    with pytest.raises(fl.InputError, match="which is no folder"):
        fl.read_network(master, root=master)


def test_a_file_counts_each_time_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_MOST_BYTES", 20_000)
    (tmp_path / "note.dss").write_text("!" * 1000)
    with pytest.raises(fl.InputError, match="The script is too large"):
        fl.read_network(saved(tmp_path, more="Redirect note.dss\n" * 30))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "defines no circuit"),
        ("New LineCode.A", "defines no circuit"),
        ("New Circuit.A", "has no line or transformer"),
        (TEXT + "Load.Farm.kw=9e4 vminpu=0 vlowpu=0", "cannot solve Master.dss as it is filed"),
    ],
)
def test_a_script_without_a_working_feeder(text, said, tmp_path):
    (tmp_path / "Master.dss").write_text(text)
    with pytest.raises(fl.InputError, match=said):
        fl.read_network(tmp_path / "Master.dss")


def test_a_curve_may_be_given_by_its_points(tmp_path, filed_kw):
    curve = "New XYCurve.Eff npts=2 {}\nPVSystem.Roofs.EffCurve=Eff"
    arrays = saved(tmp_path, more=curve.format("xarray=[0.1 1] yarray=[0.5 0.6]"), name="a.dss")
    points = saved(tmp_path, more=curve.format("points=[0.1,0.5 1,0.6]"))
    assert filed_kw != kw(points) == pytest.approx(loss_kw(arrays), rel=1e-6)


def test_a_line_that_crashes_the_engine_is_named(tmp_path, monkeypatch, filed_kw):
    if "version 0.14.5" not in DSS.Version:
        pytest.skip("only this release is known to crash on Points")
    monkeypatch.setattr(script, "_without_points", lambda word: [word])
    with pytest.raises(fl.InputError, match=f"^Master.dss, line {END}: OpenDSS crashes here"):
        fl.read_network(saved(tmp_path, more="New XYCurve.Eff npts=2 points=[0.1,0.5 1,0.6]"))
    assert kw(VILLAGE) == filed_kw


def test_a_fuse_may_be_opened_by_its_action(tmp_path, filed_kw):
    fuse = "New Fuse.F MonitoredObj=Line.Tie1 RatedCurrent=400 Action=open"
    assert kw(saved(tmp_path, ("Open Line.Tie1 term=2", fuse))) == pytest.approx(
        filed_kw.expected, rel=1e-5
    )


@pytest.mark.parametrize("line", ['a=(1 2) "b c"=[d,e] {f}', "a='x\"y' b=x(y c", "a = 1,b=2 //c"])
def test_words_are_passed_on_as_they_were_checked(line):
    words = [word._replace(name="p") for word in split(line)]
    assert [word.value for word in split(" ".join(map(str, words)))] == [w.value for w in words]


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(ImportError, match=r"pip install 'feeder-lib\[opendss\]'"):
        fl.read_network(VILLAGE)
