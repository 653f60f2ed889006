import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.files import frames, lazy, npz, open_frames
from tests.files.support import SYSTEM, assert_same, gains, make_system, read, refusal, save

G, H, C = gains(7, 3, 5), gains(7, 5, 4), gains(7, 5, 3, 4)
AXES = ["frame", "element", "antenna", "user"]
KINDS = ["npy", "by column", "npz", "packed", "v5", "v7.3", "hdf5", "gzip"]
seeded = settings(derandomize=True, deadline=None, max_examples=80)


def compound(values):
    return np.rec.fromarrays([values.real, values.imag], names="real,imag")


def save_v73(path, **variables):
    """Dicts are structs, lists are cells, lists of dicts are struct arrays, tuples are stored as they are."""

    def references(values):
        stored = [put(file.require_group("#refs#"), str(next(numbers)), value).ref for value in values]
        return np.array(stored, h5py.ref_dtype)[:, None]

    def put(group, name, value):
        if isinstance(value, tuple):
            kind, values, marks = value
            node = group.create_dataset(name, data=values)
            node.attrs.update(marks)
        elif isinstance(value, np.ndarray):
            node, kind = (
                group.create_dataset(name, data=compound(value.T)),
                "single" if value.dtype == "c8" else "double",
            )
        elif isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, content in value.items():
                put(node, field, content)
        elif isinstance(value[0], dict):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                node[field] = references([each[field] for each in value])
        else:
            node, kind = group.create_dataset(name, data=references(value)), "cell"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(100))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def store(folder, kind, values):
    if kind in ("npy", "by column"):
        np.save(folder / "C.npy", np.array(values, order="C" if kind == "npy" else "F"))
        return folder / "C.npy"
    if kind in ("hdf5", "gzip"):
        with h5py.File(folder / "a.h5", "w") as file:
            file.create_dataset("C", data=values, compression="gzip" if kind == "gzip" else None)
        return folder / "a.h5"
    if kind == "v7.3":
        return save_v73(folder / "a.mat", C=values)
    return save(folder / ("a.mat" if kind == "v5" else "a.npz"), kind == "packed", C=values)


@pytest.fixture(autouse=True, scope="module")
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        for module in (frames, npz):
            patch.setattr(module, "BLOCK_BYTES", 2 * C[0].nbytes)
        yield


@seeded
@given(kind=st.sampled_from(KINDS), axes=st.permutations(AXES), order=st.permutations(range(7)))
def test_any_format_layout_and_order_of_reading(tmp_path_factory, kind, axes, order):
    path = store(tmp_path_factory.mktemp("any"), kind, C.transpose([AXES.index(axis) for axis in axes]))
    with open_frames([path], SYSTEM, [f"C=C:{','.join(axes)}"]) as found:
        for index in order:
            assert_same(found[index], C=C[index])


@seeded
@given(kind=st.sampled_from(KINDS), share=st.floats(0, 0.99))
def test_a_cut_file_is_refused(tmp_path_factory, kind, share):
    path = store(tmp_path_factory.mktemp("cut"), kind, C)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert any(cause in refusal([path]) for cause in ("truncated", "empty", "found no", "known format"))


@pytest.mark.parametrize("kind", ["npy", "v5", "npz"])
def test_a_file_cut_while_it_is_read(tmp_path, kind):
    path = store(tmp_path, kind, gains(200, 5, 3, 4))
    with open_frames([path], SYSTEM) as found:
        path.write_bytes(path.read_bytes()[:5000])
        with pytest.raises(InputError, match="truncated"):
            list(found)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_cells_and_structs_of_unequal_users(tmp_path, version):
    each = [H[..., :3].transpose(1, 2, 0), H[..., 3:].transpose(1, 2, 0)]
    if version == "5":
        cells, users = np.empty(2, object), np.empty(2, [("H", object)])
        cells[0], cells[1] = users["H"][0], users["H"][1] = each
        path = save(tmp_path / "a.mat", ch={"G": G}, cells=cells, users=users)
    else:
        path = save_v73(tmp_path / "a.mat", ch={"G": G}, cells=each, users=[{"H": h} for h in each])

    def maps(name):
        return ["G=ch.G:frame,antenna,element", f"H={name}:element,user_antenna,frame"]

    for name in ("cells", "users.H"):
        assert_same(read([path], make_system(users=[3, 1]), maps(name)), G=G, H=H)
        assert "user 0 3 antennas" in refusal([path], make_system(users=[1, 3]), maps(name))
    for name in ("cells[1]", "users[1].H"):
        assert_same(read([path], make_system(users=[1]), maps(name)), G=G, H=H[..., 3:])
    assert "count from 0" in refusal([path], SYSTEM, maps("cells{1}"))


def test_what_else_a_v73_file_holds_is_no_channel_and_no_obstacle(tmp_path):
    others = {
        "char": ("char", np.uint16([[104], [105]]), {"MATLAB_int_decode": 2}),
        "string": ("string", np.ones((1, 6), np.uint32), {"MATLAB_object_decode": 3}),
        "empty": ("double", np.uint64([0, 3]), {"MATLAB_empty": 1}),  # its values are its shape
    }
    single = C.astype("c8")
    path = save_v73(tmp_path / "a.mat", C=single, ch=others, mixed=list(others.values()), **others)
    assert_same(read([path]), C=single)
    for place, kind in enumerate(others):
        for name in (kind, f"ch.{kind}", f"mixed[{place}]"):
            cause = "is empty" if kind == "empty" else f"has type {kind}"
            assert cause in refusal([path], maps=[f"C={name}:element"])


def test_groups_parts_and_named_files(tmp_path):
    paths = [tmp_path / "a.h5", tmp_path / "b.h5"]
    for path, values in zip(paths, (np.stack([G.real, G.imag], -1), compound(H)), strict=True):
        with h5py.File(path, "w") as file:
            file["run/x"] = values
    maps = ["G=run.x@a.h5:frame,antenna,element,re_im", "H=/run/x@b.h5:frame,element,user"]
    assert_same(read(paths, maps=maps), G=G, H=H)


def test_hdf5_that_points_outside_or_declares_too_much(tmp_path):
    other = str(store(tmp_path, "hdf5", C))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "C")
        file.create_dataset("raw", C.shape, "f4", external=other)
        layout = h5py.VirtualLayout(C.shape, C.dtype)
        layout[:] = h5py.VirtualSource(other, "C", C.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**12, 5, 3, 4), "f4", chunks=C.shape)
        file.create_dataset("blank", C.shape, "f4")
    causes = {
        "link": "external",
        "raw": "other files",
        "virtual": "other files",
        "huge": "limit",
        "blank": "never",
    }
    for name, cause in causes.items():
        assert cause in refusal([tmp_path / "b.h5"], SYSTEM, [f"C={name}:{','.join(AXES)}"])


@seeded
@given(
    form=st.sampled_from(["{}{:+}i", "({}{:+}j)", "{} + {}J", "{}+{}I", '"{}{:+}i"']),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Kanäle 2.4 GHz"], ["# note", "a,b"]]),
)
def test_csv_as_people_save_it(tmp_path_factory, form, marks, encoding, ending, title):
    rows = [marks[0].join(form.format(z.real, z.imag).replace(".", marks[1]) for z in c.flat) for c in C]
    path = tmp_path_factory.mktemp("csv") / "C.csv"
    path.write_bytes(ending.join(title + rows).encode(encoding))
    assert_same(read([path], maps=["C=C:frame,element*antenna*user"]), C=C)


@pytest.mark.parametrize(
    ("table", "axes"),
    [
        (C.view(float).reshape(7, -1), "frame,element*antenna*user*re_im"),
        (np.stack([C.real, C.imag], 1).reshape(7, -1), "frame,re_im*element*antenna*user"),
        (C.reshape(35, 12), "frame*element,antenna=3*user"),
        (C.T.reshape(12, 35), "user*antenna,element*frame"),
    ],
)
def test_tables(tmp_path, table, axes):
    np.savetxt(tmp_path / "my run.txt", table, delimiter=",")
    assert_same(read([tmp_path / "my run.txt"], maps=[f"C=my_run:{axes}"]), C=C)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n\n3\n4,5", "line 3 has 1 values"),
        ("1,x\n3,4", "line 1, column 2: 'x'"),
        ("#DIV/0!,2\n3,4", "line 1, column 1"),
        ("1,(3)", "column 2"),
        ("1,,2", "column 2: the value is missing"),
        ("#N/A,#N/A\n3,4", "line 1, column 1"),
        ("NA,NA\n3,4", "line 1, column 1"),
        ("0,1,2\n0.5,0.1,0.3", "first row counts up from 0"),
        ("n,a\n1,0.5\n2,0.1\n3,0.3", "first column counts up from 1"),
        ("mag,phase_deg\n0.5,30", "column 'phase_deg'"),
        ("1.234;2\n1,5;2", "line 2: numbers have both"),
    ],
)
def test_csv_mistakes(tmp_path, text, cause):
    (tmp_path / "C.csv").write_text(text)
    assert cause in refusal([tmp_path / "C.csv"])


@pytest.mark.parametrize("names", ["re{0},im{0}", "H{0}Real,H{0}Imag", "I_{0},Q_{0}"])
@pytest.mark.parametrize("comment", ["", "# "])
def test_headings_of_parts_must_agree_with_the_map(tmp_path, names, comment):
    def table(pair):
        header = ",".join(pair.format(column) for column in range(60))
        values = C.view(float).reshape(7, -1)
        np.savetxt(tmp_path / "C.csv", values, delimiter=",", header=header, comments=comment)
        return [tmp_path / "C.csv"]

    alternating = ["C=C:frame,element*antenna*user*re_im"]
    assert_same(read(table(names), maps=alternating), C=C)
    for wrong in (
        "frame,re_im*element*antenna*user",
        "frame,subcarrier*element*antenna*user",
        "frame,element",
    ):
        assert "its headings" in refusal(table(names), maps=[f"C=C:{wrong}"])
    assert "its headings" in refusal(table(",".join(names.split(",")[::-1])), maps=alternating)


@pytest.mark.parametrize("hertz", [np.linspace(5, 6, 11), np.linspace(900, 950, 11), np.logspace(6, 9, 11)])
def test_a_bare_sweep_in_any_unit_is_no_channel(tmp_path, hertz):
    np.savetxt(tmp_path / "C.txt", np.column_stack([hertz, gains(11, 1).view(float)]))
    assert "export of a trace" in refusal([tmp_path / "C.txt"], None, ["C=C:element,antenna"])


def test_a_table_that_counts_all_through_has_no_labels(tmp_path):
    values = np.arange(180).reshape(3, 5, 3, 4)
    np.savetxt(tmp_path / "C.csv", values.reshape(3, -1), "%d", ",")
    assert_same(read([tmp_path / "C.csv"], maps=["C=C:frame,element*antenna*user"]), C=values)


def test_scattered_frames_are_read_without_their_neighbours(tmp_path, monkeypatch):
    values, ranges, real_read = gains(40, 5, 3, 4), [], lazy.RawArray.read
    monkeypatch.setattr(lazy.RawArray, "read", lambda *call: ranges.append(call[2:]) or real_read(*call))
    with open_frames([store(tmp_path, "npy", values)], SYSTEM) as found:
        for index in (0, 1, 2, 3, 21, 22, 23, 39):
            assert_same(found[index], C=values[index])
    assert ranges == [(0, 2), (2, 4), (21, 22), (22, 24), (39, 40)]
