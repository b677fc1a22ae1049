"""A YAML file whose aliases multiply is refused, wherever it is read."""

from pathlib import Path

import pytest

from aoitorch import evaluate, make_scenario

from commands import call

pytestmark = pytest.mark.usefixtures("empty_folder")
QUICK = "wandb.mode=disabled", "reference=none", "runs=1"


def nested(line):
    """Ten lines that stand for a billion values."""
    levels = (f"a{n + 1}: &a{n + 1} " + line % ", ".join([f"*a{n}"] * 10) for n in range(9))
    return "\n".join(["a0: &a0 {x: 1}", *levels])


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("line", ["[%s]", "{<<: [%s]}"], ids=["lists", "merges"])
def test_python_refuses_them(line):
    file = write("many.yaml", nested(line))
    for read in (
        lambda: make_scenario(file),
        lambda: make_scenario(source=file),
        lambda: evaluate(file, make_scenario(T=1)),
    ):
        with pytest.raises(ValueError, match=r"many\.yaml: its aliases .* more than 50,000 values"):
            read()


@pytest.mark.parametrize(
    "arguments",
    [
        "env=conf/many.yaml",
        "algo=conf/many.yaml",
        "env.source=conf/many.yaml",
        "--config-dir conf env=many",
        "--config-dir conf --config-name many",
        "--config-dir conf --config-name includes",
    ],
)
def test_the_command_refuses_them(arguments):
    for folder in ("conf", "conf/env"):
        write(f"{folder}/many.yaml", nested("[%s]"))
    write("conf/includes.yaml", "defaults: [config, many, _self_]")
    done = call("evaluate", *arguments.split(), *QUICK)
    assert done.returncode and "many.yaml: its aliases" in done.stderr


def test_compare_passes_over_them():
    write("job/.hydra/config.yaml", "algo: {}")
    write("job/.hydra/overrides.yaml", nested("{<<: [%s]}"))
    assert "failed: job: it did not finish" in call("compare", "job").stderr


def test_an_alias_inside_its_own_anchor_is_refused():
    with pytest.raises(ValueError, match=r"loop\.yaml: broken YAML"):
        make_scenario(write("loop.yaml", "B: &b [*b]"))


def test_ordinary_anchors_work():
    rates = "harvest: &half {rate: 0.5}\ndelivery: {<<: *half}\nchannel: {q: uniform}\n"
    write("conf/env/site.yaml", rates + "N: 2\nT: 3\nB: &sizes [4, 6]\nK_max: *sizes")
    world = make_scenario("conf/env/site.yaml")
    assert world.system.K_max.tolist() == [4, 6] and world.delivery.unique().tolist() == [0.5]
    assert call("evaluate", "--config-dir", "conf", "env=site", *QUICK).returncode == 0


def test_a_no_break_space_is_named():
    Path("pasted.yaml").write_text("N:\xa02\nT: 3", encoding="utf-8")
    with pytest.raises(ValueError, match="no-break spaces"):
        make_scenario("pasted.yaml")


@pytest.mark.parametrize("layout", ["list", "text"])
def test_nested_interpolations_are_refused(layout, tmp_path):
    def level(n):
        each = [f"${{env.a{n - 1}}}"] * 9
        return repr(each) if layout == "list" else "".join(each)

    lines = ["defaults: [paper]", "a0: x", *(f"a{n}: {level(n)}" for n in range(1, 11))]
    (tmp_path / "deep.yaml").write_text("\n".join(lines))
    with pytest.raises(ValueError, match="expand to over 5,000 references"):
        make_scenario(tmp_path / "deep.yaml")
    assert "over 5,000 references" in call("evaluate", f"env={tmp_path}/deep.yaml").stderr
