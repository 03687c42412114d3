"""Every C and C++ sample in README.md and docs/ is compiled and run.

A sample without a `main` is the body of one. A `text` block after the words "It prints" is what the
sample before it must print. A sample with GCC's `__transaction` blocks runs under `jungle run`.
"""

import re
from functools import partial

from .support import BUILD, INCLUDE, JUNGLE, LINK, ROOT, Case, named, run

SAMPLE = re.compile(
    r"^```(?P<language>c|cpp|c\+\+)\n(?P<code>.*?)^```\n"
    r"(?:\s*It prints[^\n]*\s*^```text\n(?P<output>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)

COMMANDS = {"c": ["gcc", "-std=gnu11"], "cpp": ["g++", "-std=c++17"]}
HEADERS = {"c": "jungle_stm.h", "cpp": "jungle_stm.hpp"}


def as_program(code, language):
    if re.search(r"\bmain\(", code):
        return code
    includes = [f"#include <{name}>\n" for name in (HEADERS[language], "stdio.h", "stdlib.h")]
    return f"{''.join(includes)}int main(void) {{\n{code}}}\n"


def check_sample(sample, folder):
    language = "c" if sample["language"] == "c" else "cpp"
    source = folder / f"sample.{language}"
    source.write_text(as_program(sample["code"], language))
    is_legacy = "__transaction" in sample["code"]
    flags = ["-O1", "-Wall", "-Wextra", "-Werror", "-Wno-unused-variable"]
    flags += ["-fgnu-tm"] if is_legacy else []
    run([*COMMANDS[language], *flags, *INCLUDE, source, *LINK, "-o", "sample"], folder)
    output = run([*([JUNGLE, "run", "--"] if is_legacy else []), folder / "sample"], folder)
    assert sample["output"] in (None, output), f"it printed:\n{output}"


def the_command_in_the_readme_runs_its_sample(folder):
    text = (ROOT / "README.md").read_text()
    sample = SAMPLE.search(text)
    (folder / "bank.c").write_text(sample["code"])
    (folder / "include").symlink_to(ROOT / "include")
    (folder / "build").symlink_to(BUILD)
    command = re.search(r"^make && (cc .*)$", text, re.MULTILINE)[1]
    output = run(["sh", "-c", command], folder)
    assert output == sample["output"], f"it printed:\n{output}"


def cases():
    yield from named("samples", the_command_in_the_readme_runs_its_sample)
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text()
        for sample in SAMPLE.finditer(text):
            line = text.count("\n", 0, sample.start()) + 1
            yield Case(f"samples/{page.name}:{line}", partial(check_sample, sample))
