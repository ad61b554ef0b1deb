"""Runs the commands of docs/tutorial.md in the playground's shell, and checks the output that the page shows."""

import re
import subprocess

from tests import demo
from tests.lab.operator import clean_environment
from tests.lab.scene import ROOT

# A block of commands, and the block of output that directly follows it, if there is one.
STEP = re.compile(r"^```sh\n([^`]*)```\n(?:\n```(?:text|yaml)\n(.*?)^```$)?", re.DOTALL | re.MULTILINE)
VARIABLE_PARTS = (
    (r"\d{4}-\d\d-\d\dT[\d:]+Z", "TIME"),
    (r"(?<=  )(\d+[ms])+(?=  )", "AGE"),
    (r"(?<=addressHash: ).*", "HASH"),
    (r" deleted from \S+ namespace", " deleted"),  # Older versions of kubectl leave the namespace out.
    (r"(?<=\S)  +", "  "),  # The width of a column depends on its content.
)


def comparable(output):
    for pattern, replacement in VARIABLE_PARTS:
        output = re.sub(pattern, replacement, output)
    return output


def test_the_tutorial_shows_what_its_commands_print(scene):
    page = (ROOT / "docs/tutorial.md").read_text()
    steps = STEP.findall(page)
    assert len(steps) == page.count("```sh")
    (start, _), (source, _), *steps = steps
    assert start == "make playground\n"
    assert source.startswith("source ")

    scene.operator()
    setup = demo.write_shell_setup(scene)
    # The reader may have settings for another cluster, which the playground must not use.
    environment = clean_environment(ELASTICSEARCH_API_KEY="of-another-cluster")
    for commands, shown in steps:
        script = ["bash", "-c", f'source "$0"\n{commands}', setup]
        done = subprocess.run(script, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=120)
        printed = done.stdout.decode().replace(scene.home, demo.NAMESPACE)
        assert comparable(printed) == comparable(shown), commands
    assert scene.elasticsearch.mappings() == {}
